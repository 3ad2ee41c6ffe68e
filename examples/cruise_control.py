"""Optimal control with dynamics as hard constraints: the forces that make a car track a speed.

Case 1 of ecg2o (Abdelkarim, Görges and Voos, 2026), with its car and weights, and another profile.
"""

import numpy as np

import fg_control as fg

STEP_S, EFFECTIVE_MASS_KG = 1.0, 1639.04
ROLLING_RESISTANCE_N = 1537 * 9.81 * 0.0070857
SPEED_WEIGHT, FORCE_WEIGHT = 1000, 0.0007
PUBLISHED_ITERATIONS = {"linear": "2", "nonlinear": "3 to 4"}


def dynamics(speed, force_n, next_speed, drag_coefficients):
    resistance_n = ROLLING_RESISTANCE_N + drag_coefficients @ [speed, speed**2]
    return next_speed - speed - STEP_S / EFFECTIVE_MASS_KG * (force_n - resistance_n)


def solve(horizon, drag_coefficients, constraints):
    times_s = STEP_S * np.arange(1, horizon + 1)
    targets = np.interp(
        times_s, [0, 25, 90, 120, 200, 260, 300, 385], [0, 14, 14, 30, 27, 5, 20, 0]
    )
    graph = fg.Graph()
    speed = graph.add_variable(0.0, fixed=True)
    for target in targets:
        force, next_speed = graph.add_variable(0.0), graph.add_variable(0.0)
        graph.add_factor(fg.factors.prior, force, 0.0, noise=FORCE_WEIGHT**-0.5)
        graph.add_factor(fg.factors.prior, next_speed, target, noise=SPEED_WEIGHT**-0.5)
        graph.add_equality(dynamics, [speed, force, next_speed], drag_coefficients)
        speed = next_speed
    return graph.optimize(constraints=constraints)


def main():
    results = {}
    print("drag       horizon  KKT iterations (published)  violation  augmented Lagrangian")
    for drag, coefficients in (("linear", [20.0, 0.0]), ("nonlinear", [0.0, 0.421022])):
        for horizon in (5, 100, 385):
            kkt = results[drag, horizon] = solve(horizon, coefficients, "kkt")
            lagrangian = solve(horizon, coefficients, "augmented_lagrangian")
            counts = f"{kkt.iterations} ({PUBLISHED_ITERATIONS[drag]})"
            print(
                f"{drag:11}{horizon:7}  {counts:28}{kkt.violation:<11.0e}"
                f"{lagrangian.iterations} (11 to 13)"
            )
    return results


if __name__ == "__main__":
    main()
