"""What the mpc's model predicts of a flight, and how well on the half that a fit did not see."""

from dataclasses import dataclass

import numpy as np

from fg_control.control.parameters import VehicleParameters
from fg_control.control.vehicle.model import Model
from fg_control.logs.tune.vehicle.identification import identify
from fg_control.logs.tune.vehicle.series import Mask, smoothed
from fg_control.logs.tune.vehicle.settings import tuned, within_limits
from fg_control.logs.tune.vehicle.signals import COMMANDS, RATES, Signals
from fg_control.records import Array

UNITS = dict.fromkeys(RATES, "rad/s") | dict.fromkeys(("thrust", "drag"), "m/s²")
# Errors are compared below the frequencies of vibration, which no parameter explains.
SMOOTHING_S = 0.06
_TIE = 0.02


def measured(signals: Signals) -> dict[str, Array]:
    """By signal, a column for each axis. Thrust is the force along its axis, and drag across."""
    rates = {name: signals.flight.rates_rad_s[:, [axis]] for axis, name in enumerate(RATES)}
    return rates | {"thrust": signals.lift_m_s2[:, None], "drag": signals.flight.force_m_s2[:, :2]}


def predicted(signals: Signals, vehicle: VehicleParameters, cells: Mask) -> dict[str, Array]:
    """From the commands and the velocity alone. Biases and the wind are those of the cells."""
    delays_s = (*vehicle.rate_delay_s, vehicle.thrust_delay_s)
    lags_s = (*vehicle.rate_lag_s, vehicle.thrust_lag_s)
    made = {
        name: signals.lagged(name, delay_s, lag_s)[:, None]
        for name, delay_s, lag_s in zip(COMMANDS, delays_s, lags_s, strict=True)
    }
    truth = measured(signals)
    for name in RATES:
        made[name] += np.median((truth[name] - made[name])[cells])
    across_per_s, along_per_s = vehicle.drag_per_s
    made["thrust"] = Model.of(vehicle).acceleration_of(np.maximum(made["thrust"], 0.0))
    made["thrust"] += along_per_s * signals.velocity_body_m_s[:, 2:]
    table = signals.drag_table()
    steady, drag = table[:, :, 1:-1], across_per_s * table[:, :, 0]
    rest = (truth["drag"] - drag)[cells].ravel()
    pushes_m_s2: Array = np.linalg.pinv(steady[cells].reshape(len(rest), -1), 1e-3) @ rest
    made["drag"] = drag + steady @ pushes_m_s2
    return made


@dataclass(frozen=True)
class HoldOut:
    """RMS errors by signal: of the parameters from the other half, and of those before tuning."""

    errors: dict[str, tuple[float, float]]
    why_not: dict[str, str]

    def signals(self, *, better: bool) -> list[str]:
        ordered = {name: pair if better else pair[::-1] for name, pair in self.errors.items()}
        return [name for name, (first, second) in ordered.items() if first < (1 - _TIE) * second]

    def verdict(self, before: str) -> str:
        if not self.errors:
            return f"No check on unseen flight: {next(iter(self.why_not.values()))}"
        better, worse = self.signals(better=True), self.signals(better=False)
        groups = {
            f"better than {before} for": better,
            f"worse than {before} for": worse,
            f"as well as {before} for": [n for n in self.errors if n not in better + worse],
        }
        parts = [f"{words} {', '.join(names)}" for words, names in groups.items() if names]
        unchecked = f". Neither half alone tells {', '.join(self.why_not)}" * bool(self.why_not)
        return f"Fitted to one half, the model predicts the other {'; '.join(parts)}{unchecked}"


def hold_out(signals: Signals, used: Mask, before: VehicleParameters) -> HoldOut:
    """Each half is predicted from the other, for the signals of which that one told anything."""
    first = used & (np.cumsum(used) <= used.sum() / 2)
    halves, truth = (first, used & ~first), measured(signals)
    squares: dict[str, list[list[float]]] = {name: [] for name in UNITS}
    reasons: dict[str, str] = {}
    for seen, unseen in (halves, halves[::-1]):
        estimates = within_limits(identify(signals, seen).estimates)
        told = {name: estimates[f"{name}_lag_s"] for name in RATES}
        told |= {"thrust": estimates["hover_thrust"], "drag": estimates["drag_across_per_s"]}
        reasons |= {name: f"in a half, {e.why_not}" for name, e in told.items() if e.why_not}
        if all(each.why_not for each in told.values()):
            continue
        models = [predicted(signals, v, unseen) for v in (tuned(estimates, before), before)]
        for name in (name for name, each in told.items() if not each.why_not):
            errors = [
                smoothed((model[name] - truth[name])[unseen], SMOOTHING_S) for model in models
            ]
            squares[name].append([float(np.mean(each**2)) for each in errors])
    means = {name: np.sqrt(np.mean(rows, axis=0)) for name, rows in squares.items() if rows}
    return HoldOut(
        {name: (float(pair[0]), float(pair[1])) for name, pair in means.items()},
        {name: reason for name, reason in reasons.items() if name not in means},
    )
