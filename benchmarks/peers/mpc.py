"""One control step on the figure eight, against acados and against CasADi with Fatrop.

Usage: mpc.py [--obstacles]

Each side flies its own simulator on the true state, and they take turns. Our time is all of
`set_state` and `step`: reference, delay compensation, calibration, solve and limits. A peer gets
those from us for nothing, and is timed on its solve call.
"""

import json
import math
import multiprocessing
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from acados_solver import AcadosSolver, Build, Settings, all_settings, generate
from fatrop_solver import FatropSolver
from horizon_problem import HorizonProblem
from race import Laps, figures

from fg_control.control.controller import HostedController
from fg_control.records import NS_PER_S
from fg_control.simulation.plants.simulator import Simulator
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.scenario import Scenario

# Each stands in the way of the figure eight, so its barrier is at work on every lap.
OBSTACLES = {
    "obstacles.east.position_m": [3.3, 0.0, 2.1],
    "obstacles.east.radius_m": 0.3,
    "obstacles.north.position_m": [-2.1, 1.9, 1.9],
    "obstacles.north.radius_m": 0.4,
    "obstacles.post.shape": "cylinder",
    "obstacles.post.position_m": [1.3, -0.6, 0.0],
    "obstacles.post.radius_m": 0.2,
}
_TICKS_A_TURN = 25
_TRIAL_TICKS = 300
# The take-off is not timed, so our solver flies it; a peer takes over this long before the laps.
_LEAD_IN_NS = NS_PER_S // 2


class Flight:
    """Ours, or with `make_peer` a peer's. Times and errors are those of the laps."""

    def __init__(
        self, scenario: Scenario, make_peer: Callable[[HorizonProblem], Any] | None = None
    ) -> None:
        self._controller = HostedController(scenario.mpc)
        self._cycle, self._simulator = self._controller.cycle, Simulator(scenario.simulator)
        self._period_ns = round(NS_PER_S / scenario.mpc.rate_hz)
        self._peer = None
        if make_peer is not None:
            mpc = self._cycle.method
            self._peer = make_peer(HorizonProblem(mpc, len(scenario.mpc.obstacles)))
        self.times_s: list[float] = []
        self._squared_errors_m2: list[float] = []
        self.is_over = False

    def fly(self, ticks: int) -> None:
        """Fly on until this many more ticks of the laps are done."""
        cycle, simulator, goal = self._cycle, self._simulator, len(self.times_s) + ticks
        while len(self.times_s) < goal and not self.is_over:
            simulator.advance_to(simulator.now_ns + self._period_ns)
            state, now_ns = simulator.truth, simulator.now_ns
            started_s = time.process_time()
            self._controller.set_state(state)
            command = self._controller.step(now_ns)
            elapsed_s = time.process_time() - started_s
            if command is None:
                print(f"a flight failed at {now_ns / NS_PER_S:.2f} s", file=sys.stderr)
                self._squared_errors_m2.append(math.inf)
                self.is_over = True
                return
            simulator.apply(command)
            start_ns, end_ns = cycle.pattern_interval_ns
            self.is_over = now_ns >= end_ns
            if self._peer and now_ns >= start_ns - _LEAD_IN_NS:
                cycle.method.solver = self._peer
            if now_ns >= start_ns:
                self.times_s.append(self._peer.solve_time_s if self._peer else elapsed_s)
                if state.stamp_ns == now_ns:
                    error_m = math.dist(state.position_world_m, cycle.output.reference[:3])
                    self._squared_errors_m2.append(error_m**2)

    def laps(self) -> Laps:
        return Laps(np.array(self.times_s), math.sqrt(np.mean(self._squared_errors_m2)))


def ranked_acados(scenario: Scenario) -> list[tuple[Callable[[HorizonProblem], Any], Settings]]:
    """The settings whose error is within 5 % of ours, the quickest first."""
    built: dict[Build, Any] = {}

    def maker(settings: Settings) -> Callable[[HorizonProblem], Any]:
        def make(problem: HorizonProblem) -> AcadosSolver:
            if settings.build not in built:
                built[settings.build] = generate(problem, settings.build)
            return AcadosSolver(problem, built[settings.build](), settings)

        return make

    trials = {
        each: Flight(scenario, maker(each)) for each in all_settings(scenario.mpc.horizon.steps)
    }
    ours = Flight(scenario)
    # In turns, so that a change in the machine's load favours none.
    for _ in range(_TRIAL_TICKS // _TICKS_A_TURN):
        for flight in (ours, *trials.values()):
            flight.fly(_TICKS_A_TURN)
    # Either way: a loose solve whose bias happens to cancel the model's has not found the optimum.
    exact_m = ours.laps().cost
    accurate = [
        each for each, flight in trials.items() if abs(flight.laps().cost / exact_m - 1) <= 0.05
    ]
    accurate.sort(key=lambda each: np.median(trials[each].times_s))
    return [(maker(each), each) for each in accurate]


def race(scenario: Scenario, make_peer: Callable[[HorizonProblem], Any]) -> dict[str, float] | None:
    """A row of the comparison, or None if a flight failed."""
    flights = [Flight(scenario), Flight(scenario, make_peer)]
    while not any(flight.is_over for flight in flights):
        for flight in flights:
            flight.fly(_TICKS_A_TURN)
    ours, peer = (flight.laps() for flight in flights)
    return figures(ours, peer) if math.isfinite(ours.cost + peer.cost) else None


def against_fatrop(scenario: Scenario) -> dict[str, float] | None:
    return race(scenario, FatropSolver)


def measure(with_obstacles: bool = False) -> dict[str, Any]:
    """The row against acados, and under "fatrop" the one against Fatrop."""
    scenario = load_scenario("figure_eight").updated(mpc=OBSTACLES if with_obstacles else {})
    # acados and Fatrop each bring their own build of BLASFEO, and cannot share a process.
    with multiprocessing.get_context("spawn").Pool(1) as other_process:
        fatrop = other_process.apply(against_fatrop, (scenario,))
    if fatrop is None:
        raise RuntimeError("Fatrop did not finish the flight")
    for make_acados, settings in ranked_acados(scenario):
        if row := race(scenario, make_acados):
            return {**row, "peer_settings": settings._asdict(), "fatrop": fatrop}
    raise RuntimeError("acados finished the flight with none of its settings")


if __name__ == "__main__":
    print(json.dumps(measure("--obstacles" in sys.argv[1:]), indent=2))
