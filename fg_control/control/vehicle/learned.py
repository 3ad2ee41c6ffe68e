"""What the controller has learned of the vehicle, as parameters for the next flight."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fg_control.control.parameters import VehicleParameters
from fg_control.control.vehicle.response import THRUST
from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.parameters.files import write_parameter_file

_MAP = ("hover_thrust", "thrust_exponent", "drag_per_s")
_OF_RATES, _OF_THRUST = ("rate_delay_s", "rate_lag_s"), ("thrust_delay_s", "thrust_lag_s")
# A response that is in more doubt than this share of its time is no confident start.
_MOST_DOUBT = 0.2


def learned_vehicle(status_values: Mapping[str, Any]) -> dict[str, Any]:
    """The `vehicle.*` parameters in the mpc's status, given as numbers or as diagnostic text.

    Empty if nothing was learned. The disturbance is left out: it is that day's wind. A response
    that is still in doubt keeps its defaults, which stand for an unknown one.
    """

    def number(value: Any) -> Any:
        value = json.loads(value) if isinstance(value, str) else value
        return list(map(number, value)) if isinstance(value, list) else round(float(value), 4)

    if not number(status_values.get("calibrated_s", 0)):
        return {}
    values = {name: number(status_values[name]) for name in (*_MAP, *_OF_RATES, *_OF_THRUST)}
    sigmas_s, unknown = number(status_values["response_sigma_s"]), VehicleParameters()
    for axis in range(THRUST):
        if sigmas_s[axis] > _MOST_DOUBT * sum(values[name][axis] for name in _OF_RATES):
            for name in _OF_RATES:
                values[name][axis] = getattr(unknown, name)[axis]
    if sigmas_s[THRUST] > _MOST_DOUBT * sum(values[name] for name in _OF_THRUST):
        values |= {name: getattr(unknown, name) for name in _OF_THRUST}
    return {f"vehicle.{name}": value for name, value in values.items()}


def save_vehicle(path: FilePath, learned: Mapping[str, Any]) -> Path:
    """Write a parameter file, in a new folder if need be. An old one is replaced whole or stays."""
    if not learned:
        raise InputError("nothing has been learned yet: that takes a flight, with calibration on")
    try:
        target = Path(path).expanduser().absolute()
        target.parent.mkdir(parents=True, exist_ok=True)
        is_other = target.exists() and not target.is_file()
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path!r} cannot be written: {error}") from None
    if is_other:
        raise InputError(f"{str(path)!r} cannot be written: it is not a file")
    write_parameter_file(target, {"/**/mpc": learned})
    return target
