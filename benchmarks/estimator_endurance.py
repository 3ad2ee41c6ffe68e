"""Memory, update time and error of the estimator over long runs, a tenth at a time.

    python benchmarks/estimator_endurance.py [--minutes 60]

It flies figure eights for that long, then rests for half as long with poses and with velocities
alone. The first tenth against the whole shows how the time grows with the length of a log.
"""

import argparse
import itertools
import resource
import time

import numpy as np
from estimator_flights import fly

from fg_control import Estimator
from fg_control.records import NS_PER_S, GnssFix, OdometrySample
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.scenario import Scenario


class TimedEstimator(Estimator):
    """Notes the processor time of each update, which other programs do not add to."""

    times_s: list[float]

    def add_measurement(self, source: str, sample: OdometrySample | GnssFix) -> None:
        started_s = time.process_time()
        super().add_measurement(source, sample)
        self.times_s.append(time.process_time() - started_s)


def run(title: str, scenario: Scenario, duration_s: float, is_piloted: bool) -> None:
    estimator = TimedEstimator(scenario.estimator)
    estimator.times_s = []
    print(f"{title}\n  minute  update ms  peak MB  position RMSE m  its own sigma m  CPU s")
    pairs = fly(scenario, estimator, duration_s, is_piloted)
    started_s = time.process_time()
    tenths = itertools.groupby(
        pairs, lambda pair: int(10 * pair[0].stamp_ns / NS_PER_S / duration_s)
    )
    for tenth, members in tenths:
        squares_m2, count = 0.0, 0
        for state, truth in itertools.islice(members, 0, None, 50):
            error_m = state.position_world_m - truth.position_world_m
            squares_m2, count = squares_m2 + error_m @ error_m, count + 1
            if np.linalg.eigvalsh([state.pose_covariance, state.twist_covariance]).min() <= 0:
                raise RuntimeError(f"a covariance is not positive at {state.stamp_ns} ns")
        print(
            f"  {(tenth + 1) * duration_s / 600:6.1f}  {np.median(estimator.times_s) * 1e3:9.3f}"
            f"  {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:7.1f}"
            f"  {np.sqrt(squares_m2 / count):15.4f}"
            f"  {np.sqrt(np.trace(state.pose_covariance[:3, :3])):15.4f}"
            f"  {time.process_time() - started_s:5.1f}",
            flush=True,
        )
        estimator.times_s.clear()
    status = estimator.status()
    print(f"  {status.level}: {status.message}", status.values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0, help="length of the flight")
    duration_s = parser.parse_args().minutes * 60
    scenario = load_scenario("figure_eight", [], controller="flatness")
    run("in flight", scenario.updated(mpc={"reference.laps": 0}), duration_s, True)
    run("at rest", scenario, duration_s / 2, False)
    by_velocity = scenario.updated(
        simulator={"odometry.measures_twist": True}, estimator={"sources.odometry.axes": "vx vy vz"}
    )
    run("at rest, with velocities alone", by_velocity, duration_s / 2, False)


if __name__ == "__main__":
    main()
