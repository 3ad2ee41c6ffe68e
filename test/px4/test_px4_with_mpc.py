"""The real estimator and MPC behind the bridge: its side of the faults that MPC users report."""

from dataclasses import replace

import numpy as np
import pytest

from fg_control.control.cycle import ControlCycle
from fg_control.estimation.estimator import Estimator
from fg_control.records import FlightPhase
from fg_control.simulation.scenarios.loader import load_scenario

# An x500, whose force is quadratic in the command and which hovers at 0.728.
X500 = {"thrust.idle": 0.15, "thrust.exponent": 2.0, "thrust.maximum_n": 34.194}


class RealStack:
    def __init__(self, **mpc):
        scenario = load_scenario("hover", plant="px4").updated(mpc=mpc)
        self.estimator, self.cycle = Estimator(scenario.estimator), ControlCycle(scenario.mpc)
        self.alter_state = lambda state: state

    @property
    def hover_thrust(self):
        return self.cycle.hover_thrust

    def estimate(self, received):
        for sample in received.odometry:
            self.estimator.add_measurement("odometry", sample)
        for state in filter(None, map(self.estimator.add_imu, received.imu)):
            self.cycle.set_state(self.alter_state(state))
            yield state

    def control(self, now_ns, phase):
        self.cycle.set_phase(phase)
        output = self.cycle.step(now_ns)
        return output and output.command


def test_a_wrong_hover_thrust_lifts_off_and_the_hand_over_uses_the_learned_one(mavlink_bench):
    bench = mavlink_bench(vehicle={**X500, "initial_yaw_rad": -2.5})
    bench.stack = RealStack(**{"vehicle.hover_thrust": 0.6, "reference.height_m": 2.0})
    bench.reach(FlightPhase.READY)
    bench.run(3.0)
    bench.start()
    bench.reach(FlightPhase.TAKE_OFF)
    assert bench.stack.hover_thrust == 0.6, "nothing winds up on the ground"
    bench.reach(FlightPhase.FLYING, within_s=3.0)
    bench.run(5.0)
    assert bench.odometry[-1].position_world_m[2] == pytest.approx(2.0, abs=0.05)

    bench.alter_command = lambda command: None
    bench.run_until(lambda: bench.px4.loop == "velocity", 0.15)
    assert bench.px4.setpoints[-1].thrust == pytest.approx(0.728, abs=0.02)


def test_the_mpc_outlives_one_nan_state_and_repeated_ones_hand_over(mavlink_bench):
    bench = mavlink_bench(vehicle={"initial_yaw_rad": 1.0})
    stack = bench.stack = RealStack()
    bench.take_off()
    healthy = stack.alter_state
    stack.alter_state = lambda state: replace(state, velocity_world_m_s=np.full(3, np.nan))
    bench.run(0.02)
    broken, stack.alter_state = stack.alter_state, healthy
    bench.run(0.5)
    assert bench.flight.phase is FlightPhase.FLYING

    stack.alter_state = broken
    bench.run_until(lambda: bench.px4.mode == "hold", 3.0)
    assert np.isfinite([(*each.rates_frd, each.thrust) for each in bench.px4.setpoints]).all()


@pytest.mark.parametrize("count", [1, 0], ids=["reset", "restart"])
def test_a_reset_of_the_estimator_hands_over_at_once(mavlink_bench, count):
    bench = mavlink_bench()
    bench.bridge.on_estimator_resets(0, bench.now_ns)
    bench.take_off()
    bench.bridge.on_estimator_resets(count, bench.now_ns)
    bench.run_until(lambda: bench.px4.loop == "velocity", 0.01)
    assert bench.flight.message == "the estimator was reset"
