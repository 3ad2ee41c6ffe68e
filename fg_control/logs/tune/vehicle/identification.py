"""Fits each signal of a flight, and judges what it tells of the vehicle."""

import math
from dataclasses import dataclass, field

import numpy as np

from fg_control.errors import SolveError
from fg_control.logs.tune.findings import Estimate
from fg_control.logs.tune.vehicle.regression import Fit, Linear, fit
from fg_control.logs.tune.vehicle.response import (
    KNOTS,
    OTHER_TERMS,
    Response,
    read_step,
)
from fg_control.logs.tune.vehicle.series import CELL_S, Mask, smoothed
from fg_control.logs.tune.vehicle.signals import COMMANDS, RATES, Signals
from fg_control.records import STANDARD_GRAVITY_M_S2, Array

QUANTITIES = (
    "hover_thrust",
    "thrust_exponent",
    "drag_across_per_s",
    "drag_along_per_s",
    *(f"{command}_{part}_s" for command in COMMANDS for part in ("delay", "lag", "response")),
)
LEAST_FLIGHT_S = 3.0
_G = STANDARD_GRAVITY_M_S2
# A command must account for this share of the variance of its signal.
_LEAST_EXPLAINED = 0.5
# Smaller commands are the attitude loop's answer to noise.
_LEAST_COMMAND_RAD_S = 0.02
# The greatest deviations of a value that is still worth having.
_LOOSEST_RESPONSE_SHARE, _LOOSEST_SPLIT_SHARE = 0.25, 0.35
_QUICK_S = 0.03  # A quicker response need not be known better than one of this length.
_LOOSEST = {"hover_thrust": 0.03, "thrust_exponent": 0.25, "drag_per_s": 0.12}
# The priors' deviations: a gyroscope's bias, drag, the push of a steady wind, a battery's fading.
_BIAS_RAD_S, _DRAG_PER_S, _WIND_M_S2, _FADING_M_S2 = 0.05, 2.0, 2.0, 1.0
_NO_VELOCITY = "the log lacks a valid velocity and attitude for most of the flight"


@dataclass
class Identified:
    """Estimates by quantity, and by command the step response with draws from its posterior."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    steps: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    def give_up(self, reason: str, *prefixes: str) -> None:
        for name in QUANTITIES:
            if name.startswith(prefixes):
                self.estimates[name] = Estimate(why_not=reason)


def identify(signals: Signals, used: Mask) -> Identified:
    found = Identified()
    if (flown_s := np.count_nonzero(used) * CELL_S) < LEAST_FLIGHT_S:
        found.give_up(_too_short(flown_s), "")
        return found
    parts = [(_fit_rate, [name]) for name in RATES]
    parts += [(_fit_thrust, ["thrust", "hover", "drag_along"]), (_fit_drag, ["drag_across"])]
    for fit_part, prefixes in parts:
        try:
            fit_part(signals, used, found, prefixes[0])
        except SolveError as error:
            found.give_up(f"the fit failed: {error}", *prefixes)
    found.estimates = {name: found.estimates[name] for name in QUANTITIES}
    return found


def _fit_rate(signals: Signals, used: Mask, found: Identified, name: str) -> None:
    if (size_rad_s := signals.lagged(name, 0.0, 0.0)[used].std()) < _LEAST_COMMAND_RAD_S:
        fault = f"the {name} command varies by only {size_rad_s:.3f} rad/s"
        found.give_up(f"{fault}; move that stick briskly", name)
        return
    others = np.zeros((len(used), OTHER_TERMS))
    others[:, 0] = _BIAS_RAD_S
    measured = signals.flight.rates_rad_s[:, RATES.index(name)]
    table = np.column_stack([signals.step_terms[name], others, measured])[:, None]
    result = fit(Response(table, used, is_rate=True), table, used)
    _read_response(signals, found, name, result, _explained(table[:, 0], used, result.weights))


def _fit_thrust(signals: Signals, used: Mask, found: Identified, name: str) -> None:
    """The lift about the hover: a slope and a curvature in thrust, drag, wind and fading."""
    has_velocity = _enough(used & signals.has_velocity, used)
    used = used & signals.has_velocity if has_velocity else used
    lift_m_s2, thrust = signals.lift_m_s2, signals.lagged(name, 0.01, 0.06)
    hover = float(np.median(thrust[used] * (_G / np.maximum(lift_m_s2[used], 1.0)) ** (1 / 1.5)))
    exponent = 1.5
    since_s = signals.flight.times_s - signals.take_off_s
    moving = [
        _DRAG_PER_S * signals.velocity_body_m_s[:, 2],
        *_WIND_M_S2 * signals.wind_terms[:, 2].T,
    ]
    fading = _FADING_M_S2 * since_s / max(since_s[used][-1], 120.0)
    for _ in range(2):  # The second time about what the first found.
        share, slope_m_s2 = np.maximum(thrust / hover, 0.0), exponent * _G
        terms = signals.step_terms[name] / hover
        terms[:, -1] -= 1.0
        curve_m_s2 = _G * share**exponent - slope_m_s2 * (share - 1)
        others = [np.full(len(used), _G), 0.5 * _G * (share - 1) ** 2, fading]
        others += [term * has_velocity for term in moving]
        table = np.column_stack([slope_m_s2 * terms, *others, lift_m_s2 - curve_m_s2])[:, None]
        result = fit(Response(table, used, is_rate=False), table, used)
        explained = _explained(table[:, 0], used, result.weights)

        def quantities(weights: Array, hover: float = hover, exponent: float = exponent) -> Array:
            slope = max(weights[KNOTS - 1], 0.2) * exponent
            shift = float(np.clip(-weights[KNOTS] / slope, -0.5, 0.5))
            local = slope * (1 + shift) ** exponent
            return np.array([hover * (1 + shift), local, _DRAG_PER_S * weights[KNOTS + 3]])

        values, sigmas = result.read(quantities)
        if explained < _LEAST_EXPLAINED:
            break
        reading = read_step(result.weights[:KNOTS], is_rate=False)
        hover, exponent = values[0], float(np.clip(values[1], 0.7, 2.5))
        thrust = signals.lagged(name, reading.delay_s, reading.lag_s)

    _read_response(signals, found, name, result, explained)
    # Drag on a steady climb, unseen without a velocity, passes for thrust.
    unseen = 0.0 if has_velocity else 0.1
    gusts = _gust_allowance(table[used], result, signals.velocity_body_m_s[used, 2:])
    floors = [
        values[0] * math.hypot(signals.bias_sigma_m_s2 / _G, 0.004, unseen / 10),
        values[1] * math.hypot(0.02, unseen, 0.3 * (1 - explained)),
        math.hypot(0.02, 0.1 * values[2], gusts),
    ]
    hover_thrust, power, drag = map(Estimate, values.tolist(), np.hypot(sigmas, floors).tolist())
    if explained < _LEAST_EXPLAINED:
        power = drag = Estimate(why_not=_unexplained(name, explained))
        hover_thrust = _steady_hover(signals, used)
    if not has_velocity:
        drag = Estimate(why_not=_NO_VELOCITY)
    found.estimates |= {
        "hover_thrust": _if_sharp(hover_thrust, _LOOSEST["hover_thrust"], "hover for longer"),
        "thrust_exponent": _if_sharp(power, _LOOSEST["thrust_exponent"], "vary the throttle more"),
        "drag_along_per_s": _if_sharp(drag, _loosest_drag(drag), "climb and descend faster"),
    }


def _steady_hover(signals: Signals, used: Mask) -> Estimate:
    """Where thrust hardly varied, the fit's slope is void. Any usual exponent gives the hover."""
    early = used & (np.cumsum(used) * CELL_S <= 10.0)
    thrust = signals.lagged("thrust", 0.01, 0.06)[early].mean()
    lift = max(signals.lift_m_s2[early].mean() / _G, 0.1)
    climb_m_s = np.nan_to_num(signals.flight.velocity_world_m_s[early, 2]).mean()
    shares = (signals.bias_sigma_m_s2 / _G, 0.25 * (lift - 1), 0.4 * climb_m_s / _G, 0.01)
    value = float(thrust / lift ** (1 / 1.5))
    return Estimate(value, value * math.hypot(*shares))


def _fit_drag(signals: Signals, used: Mask, found: Identified, name: str) -> None:
    if not _enough(used & signals.has_velocity, used):
        found.give_up(_NO_VELOCITY, name)
        return
    used = used & signals.has_velocity
    model = Linear([_DRAG_PER_S, _WIND_M_S2, _WIND_M_S2, 1.0, 1.0])
    table = signals.drag_table()
    result = fit(model, table, used)
    (value,), (sigma,) = result.read(lambda weights: weights[:1])
    gusts = _gust_allowance(table[used], result, signals.flight.velocity_world_m_s[used, :2])
    sigma = math.hypot(sigma, 0.01, 0.05 * value, gusts)
    estimate = Estimate(float(value), sigma)
    found.estimates[f"{name}_per_s"] = _if_sharp(estimate, _loosest_drag(estimate), "fly faster")


def _read_response(
    signals: Signals, found: Identified, name: str, result: Fit, explained: float
) -> None:
    prefixes = (f"{name}_delay", f"{name}_lag", f"{name}_response")
    if explained < _LEAST_EXPLAINED:
        found.give_up(_unexplained(name, explained), *prefixes)
        return
    is_rate = name in RATES

    def quantities(weights: Array) -> Array:
        reading = read_step(weights[:KNOTS], is_rate=is_rate)
        return np.array([reading.delay_s, reading.lag_s, reading.delay_s + reading.lag_s])

    values, sigmas = result.read(quantities)
    # What no scatter shows: when the setpoints acted, feedback that the prediction errors still
    # hold, and that a response of higher order has no one delay.
    timing_s, response_s = signals.flight.timing_sigma_s, values[2]
    feedback_s = response_s * (0.02 + 0.3 * (1 - explained))
    order_s = response_s * read_step(result.weights[:KNOTS], is_rate=is_rate).early_share
    sigmas = np.hypot(np.hypot(sigmas, math.hypot(timing_s, feedback_s)), [order_s, order_s, 0.0])
    share = sigmas / max(response_s, _QUICK_S)
    if share[2] > _LOOSEST_RESPONSE_SHARE or share[:2].min() > _LOOSEST_SPLIT_SHARE:
        found.give_up(
            f"the {name} command was too smooth or too small: delay {_ms(values[0], sigmas[0])} "
            f"and lag {_ms(values[1], sigmas[1])} say too little; move that stick briskly",
            *prefixes,
        )
        return
    for prefix, value, sigma in zip(prefixes, values.tolist(), sigmas.tolist(), strict=True):
        found.estimates[f"{prefix}_s"] = Estimate(value, sigma)
    steps = np.vstack([result.weights, result.draws])[:, :KNOTS]
    steps = steps if is_rate else steps / steps[:, -1:]
    found.steps[name] = steps[0], steps[1:]


def _explained(table: Array, used: Mask, weights: Array) -> float:
    """The command's share of the signal's variance, below the frequencies of vibration."""
    caused = table[:, :KNOTS] @ weights[:KNOTS]
    rest = table[:, -1] - table[:, KNOTS:-1] @ weights[KNOTS:]
    whole, error = (smoothed(each[used], 0.1).var() for each in (rest, rest - caused))
    return max(0.0, 1.0 - float(error / whole)) if whole > 1e-12 else 0.0


def _too_short(flown_s: float) -> str:
    if not flown_s:
        return "the vehicle is never seen in free flight"
    return f"there are {flown_s:.2f} s of free flight, and {LEAST_FLIGHT_S:g} s are needed"


def _unexplained(name: str, explained: float) -> str:
    return (
        f"the {name} command accounts for only {100 * explained:.0f} % of what was measured, and "
        "noise or disturbances for the rest; move that stick briskly"
    )


def _ms(value_s: float, sigma_s: float) -> str:
    return f"{1e3 * value_s:.0f} ± {1e3 * sigma_s:.0f} ms"


def _if_sharp(estimate: Estimate, loosest: float, advice: str) -> Estimate:
    if estimate.why_not or estimate.sigma <= loosest:
        return estimate
    fault = f"it is uncertain by {estimate.sigma:.2g}, which is over {loosest:.2g}"
    if estimate.sigma > 10 * loosest:
        fault = "the flight hardly shows it"
    return Estimate(why_not=f"{fault}; {advice}")


def _gust_allowance(rows: Array, result: Fit, velocity_m_s: Array) -> float:
    """In 1/s. A gust carries the vehicle along, which hides drag unless it also moves by itself."""
    pushes_m_s2 = smoothed(rows @ np.append(result.weights, -1.0), 1.0)
    variance = velocity_m_s.var(axis=0).sum() + 1e-6
    # The second term is for an estimate of velocity that wanders by itself.
    return math.hypot(0.4 * math.sqrt(pushes_m_s2.var(axis=0).sum() / variance), 0.01 / variance)


def _loosest_drag(drag: Estimate) -> float:
    return max(_LOOSEST["drag_per_s"], 0.25 * drag.value)


def _enough(part: Mask, whole: Mask) -> bool:
    return bool(part.sum() >= max(whole.sum() / 2, LEAST_FLIGHT_S / CELL_S))
