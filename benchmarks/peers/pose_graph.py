"""Four community pose graphs from their files' own values, summed, against GTSAM.

Usage: pose_graph.py [FOLDER WITH THE .g2o FILES]
"""

import json
import sys
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import gtsam
from race import TOLERANCE, Laps, figures, quickest, race

import fg_control as fg

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "g2o"
IS_SPATIAL = {"intel": False, "input_M3500_g2o": False, "parking-garage": True, "sphere2500": True}
# Ordering, solver and first damping. GTSAM gets the best of these for each graph.
SETTINGS = list(
    product(("COLAMD", "METIS"), ("MULTIFRONTAL_CHOLESKY", "MULTIFRONTAL_SOLVER"), (1e-5, 1e-10))
)


def measure(folder: Path = FOLDER, rounds: int = 9) -> dict[str, Any]:
    """The summed times and final costs, and under "graphs" those of each."""
    paths = {name: Path(folder, f"{name}.g2o") for name in IS_SPATIAL}
    if missing := [path.name for path in paths.values() if not path.is_file()]:
        raise fg.InputError(f"{folder} lacks {', '.join(missing)}")
    races = {}
    for name, path in paths.items():
        factors, start = gtsam.readG2o(str(path), IS_SPATIAL[name])
        if IS_SPATIAL[name]:
            factors.addPriorPose3(0, start.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-3))
        else:
            factors.addPriorPose2(0, start.atPose2(0), gtsam.noiseModel.Isotropic.Sigma(3, 1e-3))
        solves = [partial(_levenberg_marquardt, factors, start, *each) for each in SETTINGS]
        races[name] = race(fg.read_g2o(path), quickest(solves), rounds)
    totals = (
        Laps(sum(laps.times_s for laps in side), sum(laps.cost for laps in side))
        for side in zip(*races.values(), strict=True)
    )
    return {**figures(*totals), "graphs": {name: figures(*pair) for name, pair in races.items()}}


def _levenberg_marquardt(
    factors: Any, start: Any, ordering: str, solver: str, damping: float
) -> float:
    settings = gtsam.LevenbergMarquardtParams()
    settings.setOrderingType(ordering)
    settings.setLinearSolverType(solver)
    settings.setlambdaInitial(damping)
    settings.setRelativeErrorTol(TOLERANCE)
    optimizer = gtsam.LevenbergMarquardtOptimizer(factors, start, settings)
    optimizer.optimize()
    return float(optimizer.error())


if __name__ == "__main__":
    try:
        print(json.dumps(measure(*map(Path, sys.argv[1:2])), indent=2))
    except fg.InputError as error:
        sys.exit(f"{error}. Name the folder that has them")
