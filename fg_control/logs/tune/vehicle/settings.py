"""Turns estimates into the mpc's parameters, some of which hold several."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from fg_control.control.parameters import VehicleParameters
from fg_control.logs.tune.findings import Estimate, Setting, rounded
from fg_control.logs.tune.vehicle.signals import COMMANDS, RATES

NODE = "mpc"
# The quantities that make up each parameter.
PARTS = {
    "hover_thrust": ["hover_thrust"],
    "thrust_exponent": ["thrust_exponent"],
    "drag_per_s": ["drag_across_per_s", "drag_along_per_s"],
    "rate_delay_s": [f"{axis}_delay_s" for axis in RATES],
    "rate_lag_s": [f"{axis}_lag_s" for axis in RATES],
    "thrust_delay_s": ["thrust_delay_s"],
    "thrust_lag_s": ["thrust_lag_s"],
}


def within_limits(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """A value just beyond its parameter's limit takes that limit. One far beyond is left out."""
    checked = dict(estimates)
    for command in COMMANDS:  # Delay beyond its limit becomes lag, which keeps the response time.
        delay, lag = checked[f"{command}_delay_s"], checked[f"{command}_lag_s"]
        if (excess_s := delay.value - _limits("rate_delay_s")[1]) > 0.0:
            checked[f"{command}_delay_s"] = replace(delay, value=delay.value - excess_s)
            checked[f"{command}_lag_s"] = replace(lag, value=lag.value + excess_s)
    for name, parts in PARTS.items():
        least, most = _limits(name)
        for part in (each for each in parts if not estimates[each].why_not):
            found = checked[part]
            allowed = min(max(found.value, least), most)
            checked[part] = replace(found, value=allowed)
            if abs(allowed - found.value) > 3 * found.sigma:
                reason = f"{found} is outside the {least:g} to {most:g} that the mpc takes"
                checked[part] = Estimate(why_not=reason)
    return checked


def settings_of(estimates: Mapping[str, Estimate], before: VehicleParameters) -> list[Setting]:
    return [_setting(name, estimates, before) for name in PARTS]


def tuned(estimates: Mapping[str, Estimate], before: VehicleParameters) -> VehicleParameters:
    """The vehicle as the mpc has it once the file lies over `before`."""
    settings = zip(PARTS, settings_of(estimates, before), strict=True)
    values: dict[str, Any] = {name: each.value for name, each in settings if each.value is not None}
    return replace(before, **values)


def _limits(name: str) -> tuple[float, float]:
    declared = next(f.metadata["declaration"] for f in fields(VehicleParameters) if f.name == name)
    return declared.minimum or 0.0, declared.maximum or math.inf


def _setting(name: str, estimates: Mapping[str, Estimate], before: VehicleParameters) -> Setting:
    parts, earlier = PARTS[name], getattr(before, name)
    values = [None if estimates[p].why_not else rounded(estimates[p].value) for p in parts]
    comments = [
        f"{p}: {estimates[p]}. {_sentence(estimates[p].why_not)}".strip(". ") for p in parts
    ]
    if len(parts) == 1:
        return Setting(NODE, f"vehicle.{name}", values[0], comments)
    # The mpc trusts what it is told, so yaw alone must not bring a guess at roll and pitch along.
    known = [value for value in values[:2] if value is not None]
    if not known:
        return Setting(NODE, f"vehicle.{name}", None, [*comments, f"So {name} is not set."])
    filled = list(earlier)
    for index, value in enumerate(values):
        if value is not None:
            filled[index] = value
        elif name != "drag_per_s" and (index < 2 or known[0] > earlier[index]):
            filled[index] = known[0]
            comments[index] += ". In its place stands that of " + RATES[values[0] is None]
        else:
            comments[index] += f". In its place stands the {earlier[index]:g} that it had"
    return Setting(NODE, f"vehicle.{name}", tuple(filled), comments)


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
