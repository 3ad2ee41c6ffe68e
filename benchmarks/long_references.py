"""What 10,000 waypoints and 100,000 trajectory points cost the control loop.

Steps are timed by the thread's processor time, so other programs hardly matter.
"""

import gc
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "control" / "guidance"))

from spoiled import PERIOD_NS, START_M, Flight

WAYPOINTS_M = [float(x) for i in range(10_000) for x in (20 * ((i + 1) // 2 % 2), 2 * (i // 2), 5)]
TIMES_S = np.arange(100_000) / 100
POSITIONS_M = START_M + 2 * np.column_stack(
    [np.sin(TIMES_S / 2), 1 - np.cos(TIMES_S / 2), 0 * TIMES_S]
)


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began_s = time.thread_time()
    return call(*arguments), (time.thread_time() - began_s) * 1e3


def report(name: str, params: Any, request: Callable[[Any, int], Any], is_repeated: bool) -> None:
    flight = Flight(params, settling_s=0.0 if params else 0.3)
    controller, simulator = flight.controller, flight.simulator
    # As the nodes do: a full collection of all that start-up made takes several cycles.
    gc.collect()
    gc.freeze()
    calls_ms, steps_ms = [], []
    for tick in range(2000):
        if is_repeated or not tick:
            calls_ms.append(timed(request, controller, tick)[1])
        simulator.advance_to(simulator.now_ns + PERIOD_NS)
        controller.set_state(simulator.truth)
        command, step_ms = timed(controller.step, simulator.now_ns)
        simulator.apply(command)
        steps_ms.append(step_ms)
    median_ms, worst_ms = np.median(steps_ms), max(steps_ms)
    together_ms = max(worst_ms, *np.add(calls_ms, steps_ms[: len(calls_ms)]))
    print(
        f"{name}: step {median_ms:.2f} ms, worst {worst_ms:.2f} ms ({worst_ms / median_ms:.0f} x); "
        f"call {np.median(calls_ms):.2f} ms; worst with its call {together_ms / median_ms:.0f} x"
    )


def main() -> None:
    route = {"reference": {"kind": "waypoints", "waypoints_m": WAYPOINTS_M}}
    report("10,000 waypoints at the start", route, lambda *_: None, False)
    report("10,000 waypoints set in flight", None, lambda own, _: own.set_parameters(route), False)
    for count in (10_000, 100_000):
        points = TIMES_S[:count], POSITIONS_M[:count]
        report(f"{count:,} points", None, lambda own, _, p=points: own.set_trajectory(*p), False)

    def slide(controller: Any, tick: int) -> None:
        controller.set_trajectory(TIMES_S[:300], POSITIONS_M[tick : tick + 300])

    report("a window of 300 points in each cycle", None, slide, True)


if __name__ == "__main__":
    main()
