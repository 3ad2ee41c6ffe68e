"""Adds false loop closures to a pose graph, and compares the ways to survive them."""

import argparse

import numpy as np

import fg_control as fg


def spoil(graph, count, random):
    """Each false closure ties two random poses with the data of a random true one."""
    true_closures = graph.factor_ids(group="loop_closure")
    for _ in range(count):
        true = graph.factor(random.choice(true_closures))
        poses = random.choice(graph.variable_ids(), 2, replace=False)
        graph.add_factor(true.function, poses, *true.data, noise=true.noise, group="loop_closure")


def with_loss(loss):
    def add(graph, edge):
        graph.add_factor(edge.function, edge.variables, *edge.data, noise=edge.noise, loss=loss)

    return add


def as_switchable(graph, edge):
    graph.add_switchable(edge.function, edge.variables, *edge.data, noise=edge.noise)


def as_mixture(graph, edge):
    right = fg.Hypothesis(*edge.data, noise=edge.noise)
    wrong = fg.Hypothesis(*edge.data, noise=1000.0, weight=0.1)
    graph.add_mixture(edge.function, edge.variables, [right, wrong])


METHODS = {
    "no defence": with_loss(None),
    "Huber": with_loss(fg.Huber(1.0)),
    "Cauchy": with_loss(fg.Cauchy(1.0)),
    "Geman-McClure": with_loss(fg.GemanMcClure(3.0)),
    "switchable": as_switchable,
    "max-mixture": as_mixture,
}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", metavar="GRAPH.g2o", help="such as the Intel lab's, intel.g2o")
    parser.add_argument("--share", type=float, default=0.1, help="false closures for each true one")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args(arguments)
    spoiled = fg.read_g2o(options.file)
    clean, poses = spoiled.copy(), spoiled.variable_ids()
    clean.optimize()
    count = round(options.share * len(clean.factor_ids(group="loop_closure")))
    spoil(spoiled, count, np.random.default_rng(options.seed))

    print(f"position RMSE against the clean solution, with {count} false loop closures")
    closures, rmse_m = spoiled.factor_ids(group="loop_closure"), {}
    for name in options.methods:
        graph = spoiled.copy()
        graph.remove_factors(closures)
        for closure in closures:
            METHODS[name](graph, spoiled.factor(closure))
        result = graph.optimize()
        errors = [graph[pose].translation - clean[pose].translation for pose in poses]
        rmse_m[name] = np.linalg.norm(errors) / np.sqrt(len(poses))
        print(f"{name:15}{rmse_m[name]:7.3f} m  after {result.iterations} steps")
    return rmse_m


if __name__ == "__main__":
    main()
