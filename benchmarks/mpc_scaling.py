"""How the time of a control step grows with the horizon and with the number of obstacles."""

import math
import time

import numpy as np

import fg_control as fg
from fg_control.simulation.plants.simulator import Simulator
from fg_control.simulation.scenarios.loader import load_scenario

_PERIOD_NS = 10_000_000
_TICKS, _SETTLING_TICKS = 1300, 600


def median_step_s(changes: dict[str, object]) -> float:
    scenario = load_scenario("figure_eight").updated(mpc=changes)
    controller, simulator, times_s = fg.Controller(scenario.mpc), Simulator(scenario.simulator), []
    for _ in range(_TICKS):
        simulator.advance_to(simulator.now_ns + _PERIOD_NS)
        state, started_s = simulator.truth, time.process_time()
        controller.set_state(state)
        command = controller.step(simulator.now_ns)
        times_s.append(time.process_time() - started_s)
        simulator.apply(command)
    return float(np.median(times_s[_SETTLING_TICKS:]))


def ring_of(count: int) -> dict[str, object]:
    """Spheres round the figure eight, close enough for their barriers to act at its ends."""
    places_m = {
        f"obstacles.ball{index}.position_m": [4 * math.cos(angle), 3 * math.sin(angle), 2.0]
        for index, angle in enumerate(np.linspace(0.0, math.tau, count, endpoint=False))
    }
    return {"barrier.capacity": 30, **places_m}


if __name__ == "__main__":
    for steps in (20, 50, 100, 200):
        step_s = median_step_s({"horizon.steps": steps})
        print(f"horizon {steps:>3}: {1e3 * step_s:.3f} ms, {1e6 * step_s / steps:.1f} µs a stage")
    for count in (3, 10, 30):
        print(f"{count:>2} obstacles: {1e3 * median_step_s(ring_of(count)):.3f} ms")
