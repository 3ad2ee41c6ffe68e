"""One graph, three ways to enforce an equality.

Case 2 of ecg2o (Abdelkarim, Görges and Voos, 2026). Its optimum is (0, 0), provided that the
first residual is a sum; the paper prints a difference.
"""

import numpy as np

import fg_control as fg

STARTS = (-1.0, -0.2, 0.0, 2.0)
# The paper's iterations from each start. Its penalty method is GTSAM's.
PUBLISHED = {
    "kkt": (6, 4, 1, 9),
    "augmented_lagrangian": (20, 20, 19, 21),
    "penalty": (56, 75, 79, 82),
}


def cost(x1, x2):
    return [x1 + np.exp(-x2), x1**2 + 2 * x2 + 1]


def constraint(x1, x2):
    return x1 + x1**3 + x2 + x2**2


def solve(start, constraints):
    graph = fg.Graph()
    point = [graph.add_variable(start), graph.add_variable(start)]
    graph.add_factor(cost, point)
    graph.add_equality(constraint, point)
    result = graph.optimize(constraints=constraints)
    return result.iterations, np.hypot(*(graph[coordinate] for coordinate in point))


def main():
    figures = {}
    print(f"{'':21}{'iterations':20}mean  {'published':20}mean  error")
    for constraints, published in PUBLISHED.items():
        iterations, errors = zip(*(solve(start, constraints) for start in STARTS), strict=True)
        figures[constraints] = np.mean(iterations), max(errors)
        print(
            f"{constraints:21}{iterations!s:20}{np.mean(iterations):4.1f}  "
            f"{published!s:20}{np.mean(published):4.1f}  {max(errors):.0e}"
        )
    return figures


if __name__ == "__main__":
    main()
