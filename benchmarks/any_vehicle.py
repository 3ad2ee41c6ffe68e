"""Take-offs with a hover thrust that is 40 % off, and a payload of 30 %, on random vehicles.

python benchmarks/any_vehicle.py [--seeds 44 13 121 6]
"""

import argparse

import numpy as np

from fg_control.simulation.flight.lock_step import LockStepFlight
from fg_control.simulation.scenarios.loader import load_scenario

HEIGHT_M, PAYLOAD_S, END_S = 2.0, 5.0, 7.0
FIGURES = ("lift-off (s)", "climb (m/s)", "overshoot (m)", "drift (m)", "payload (m)")


def flown(seed: int, payload_share: float) -> list[float]:
    settings = {
        "reference.kind": "hover",
        "scenario.hover_error": 0.4,
        "events.parcel": {"time_s": PAYLOAD_S, "payload_share": payload_share},
    }
    flight = LockStepFlight(
        load_scenario("hover", ["robot", "random_vehicles", settings], seed=seed)
    )
    rate_hz, rows = flight.cycle.parameters.rate_hz, []
    while len(rows) < END_S * rate_hz and not flight.failure:
        flight.tick()
        if (output := flight.cycle.output) is not None:
            truth = flight.simulator.truth
            error_m = truth.position_world_m - output.reference[:3]
            rows.append([truth.position_world_m[2], truth.velocity_world_m_s[2], *error_m])
    if flight.failure:
        return [np.inf] * len(FIGURES)
    before, after = np.split(np.array(rows), [round(PAYLOAD_S * rate_hz)])
    return [
        np.argmax(before[:, 0] > 0.05) / rate_hz,
        before[:, 1].max(),
        before[:, 0].max() - HEIGHT_M,
        np.linalg.norm(before[:, 2:4], axis=1).max(),
        np.linalg.norm(after[:, 2:], axis=1).max(),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(20))
    seeds = parser.parse_args().seeds
    # The first half picks a payload up, and the second drops one.
    shares = [0.3 if 2 * index < len(seeds) else -0.3 for index in range(len(seeds))]
    for name, values in zip(FIGURES, np.transpose(list(map(flown, seeds, shares))), strict=True):
        print(f"{name:<14} median {np.median(values):.2f}  worst {values.max():.2f}")


if __name__ == "__main__":
    main()
