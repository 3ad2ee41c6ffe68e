"""What the controller learned of the vehicle, as parameters for the next flight."""

import json
from collections.abc import Mapping
from typing import Any

_NAMES = ("hover_thrust", "thrust_exponent", "drag_per_s")


def learned_vehicle(status_values: Mapping[str, Any]) -> dict[str, Any]:
    """The `vehicle.*` parameters in the mpc's status, given as numbers or as diagnostic text.

    Empty if nothing was learned. The disturbance is left out: it is that day's wind.
    """

    def number(value: Any) -> Any:
        value = json.loads(value) if isinstance(value, str) else value
        return list(map(number, value)) if isinstance(value, list) else round(float(value), 4)

    if not number(status_values.get("calibrated_s", 0)):
        return {}
    return {f"vehicle.{name}": number(status_values[name]) for name in _NAMES}
