"""How the barrier's gains set the distance kept: a smaller α or a larger γ keeps more.

A sphere on an ellipse comes at the hovering vehicle at 2.4 m/s, as in FactorMPC's experiment.
γ = 0 is the plain distance barrier.
"""

import argparse
import logging

from fg_control.core.optional import require
from fg_control.logs.charts import BLUE, GREY, ORANGE, RED, STYLE
from fg_control.simulation.flight.clearance import Clearances
from fg_control.simulation.flight.lock_step import fly_in_lock_step
from fg_control.simulation.scenarios.loader import load_scenario

ALPHAS_PER_S, GAMMAS_S = (0.7, 1.5, 3.0, 8.0), (0.0, 0.4, 0.8, 1.3)
HELD_ALPHA_PER_S, HELD_GAMMA_S = 3.0, 0.4


def clearances(alpha_per_s, gamma_s):
    """Times and the true clearances of one encounter, with the estimator in the loop."""
    scenario = load_scenario("moving_obstacle").updated(
        settings={"duration_s": 4.5},
        simulator={
            "initial_position_m": [0.0, 0.0, 2.0],
            "obstacles.sphere.position_m": [0.0, -1.5, 2.0],
            "obstacles.sphere.varied": False,
        },
        mpc={"barrier.alpha_per_s": alpha_per_s, "barrier.gamma_s": gamma_s},
    )
    flown = Clearances.of(scenario, fly_in_lock_step(scenario))
    return flown.surroundings.times_s, flown.obstacles.values


def draw(path, flights, least_m):
    with require("matplotlib.style").context(["default", STYLE]):
        figure = require("matplotlib.figure").Figure(figsize=(12.0, 3.8), constrained_layout=True)
        by_alpha, by_gamma, by_time = figure.subplots(1, 3, sharey=True)
        for gamma_s, colour in ((HELD_GAMMA_S, BLUE), (0.0, ORANGE)):
            curve_m = [least_m[alpha, gamma_s] for alpha in ALPHAS_PER_S]
            by_alpha.plot(ALPHAS_PER_S, curve_m, "o-", color=colour, label=f"γ = {gamma_s:g} s")
        by_alpha.set(title="Least clearance against α", xlabel="α (1/s)", ylabel="clearance (m)")
        curve_m = [least_m[HELD_ALPHA_PER_S, gamma_s] for gamma_s in GAMMAS_S]
        by_gamma.plot(GAMMAS_S, curve_m, "o-", color=BLUE, label=f"α = {HELD_ALPHA_PER_S:g} /s")
        by_gamma.axhline(curve_m[0], color=ORANGE, label="γ = 0")
        by_gamma.set(title="Least clearance against γ", xlabel="γ (s)")
        for gamma_s, colour in zip(GAMMAS_S, (ORANGE, BLUE, GREY, "black"), strict=True):
            by_time.plot(*flights[HELD_ALPHA_PER_S, gamma_s], colour, label=f"γ = {gamma_s:g} s")
        by_time.set(title=f"The encounter at α = {HELD_ALPHA_PER_S:g} /s", xlabel="time (s)")
        by_time.set_ylim(-0.2, 2 * max(least_m.values()))
        for axes in (by_alpha, by_gamma, by_time):
            axes.axhline(0.0, color=RED, lw=0.8)
            axes.legend(frameon=False)
        figure.savefig(path, dpi=110)


def main(picture="barrier_gains.png"):
    gains = {(alpha, gamma) for alpha in ALPHAS_PER_S for gamma in (0.0, HELD_GAMMA_S)}
    gains |= {(HELD_ALPHA_PER_S, gamma) for gamma in GAMMAS_S}
    flights = {pair: clearances(*pair) for pair in sorted(gains)}
    least_m = {pair: float(values_m.min()) for pair, (_, values_m) in flights.items()}
    for (alpha, gamma), value_m in least_m.items():
        print(f"alpha {alpha:3.1f} /s, gamma {gamma:3.1f} s: least clearance {value_m:5.2f} m")
    draw(picture, flights, least_m)
    return least_m


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", default="barrier_gains.png", help="where to save it")
    logging.disable(logging.WARNING)
    main(parser.parse_args().picture)
