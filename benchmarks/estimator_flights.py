"""Simulator, estimator and controller in lock step, for benchmarks that watch the estimator."""

from collections.abc import Iterator

from fg_control import Estimator
from fg_control.control.cycle import ControlCycle
from fg_control.records import NS_PER_S, VehicleState
from fg_control.simulation.plants.simulator import Simulator
from fg_control.simulation.scenarios.scenario import Scenario


def fly(
    scenario: Scenario, estimator: Estimator, duration_s: float, is_piloted: bool = True
) -> Iterator[tuple[VehicleState, VehicleState]]:
    """Each estimate with the truth at its stamp. The controller flies on the estimate."""
    simulator = Simulator(scenario.simulator)
    cycle = ControlCycle(scenario.mpc, scenario.controller) if is_piloted else None
    period_ns = round(NS_PER_S / scenario.mpc.rate_hz)
    for now_ns in range(period_ns, round(duration_s * NS_PER_S), period_ns):
        for output in simulator.advance_to(now_ns):
            for sample in output.odometry:
                estimator.add_measurement("odometry", sample)
            if state := estimator.add_imu(output.imu):
                if cycle:
                    cycle.set_state(state)
                yield state, output.truth
        if cycle and (control := cycle.step(now_ns)):
            simulator.apply(control.command)
