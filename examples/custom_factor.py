"""Your own factor in ten lines: find a receiver and its clock error from four pseudoranges."""

import numpy as np

import fg_control as fg


def pseudorange(position, clock_error_m, beacon, measured_m):
    return np.linalg.norm(position - beacon) + clock_error_m - measured_m


graph = fg.Graph()
position, clock_error = graph.add_variable([1.0, 1.0]), graph.add_variable(0.0)
for beacon, measured_m in [([0, 0], 7.0), ([3, 16], 14.0), ([-5, -2], 12.0), ([15, -1], 15.0)]:
    graph.add_factor(pseudorange, [position, clock_error], beacon, measured_m, noise=0.1)
graph.optimize()
print(f"position {graph[position].round(6)} m, clock error {graph[clock_error]:.6f} m")
print("the ranges were made from [3. 4.] m and 2 m")
