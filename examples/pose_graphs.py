"""Solves g2o files, and sets the cost beside GTSAM 4.3's for the well-known ones.

Those come from the data folders of github.com/david-m-rosen/SE-Sync and github.com/brentyi/jaxls.
"""

import argparse
from pathlib import Path

import fg_control as fg

GTSAM_COSTS = {
    "CSAIL": 20.2754,
    "input_M3500_g2o": 68.9574,
    "intel": 22.5021,
    "parking-garage": 0.634192,
    "sphere2500": 675.701,
}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="GRAPH.g2o")
    costs = {}
    files = parser.parse_args(arguments).files
    print(f"{'':18}{'initial cost':>14}{'final cost':>12}{'GTSAM':>12}  steps")
    for path in files:
        graph = fg.read_g2o(path)
        initial_cost = graph.cost()
        fg.initialize_poses(graph)
        result = graph.optimize()
        costs[path.stem] = result.final_cost
        print(
            f"{path.stem:18}{initial_cost:14.6g}{result.final_cost:12.6g}"
            f"{GTSAM_COSTS.get(path.stem, '-'):>12}  {result.iterations}"
        )
    return costs


if __name__ == "__main__":
    main()
