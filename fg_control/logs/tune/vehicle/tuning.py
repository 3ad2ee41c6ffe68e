"""The vehicle's part of `tune`, from the log to its settings and its part of the summary."""

from pathlib import Path
from typing import Any

from fg_control.control.parameters import VehicleParameters
from fg_control.logs.recording import Warn
from fg_control.logs.tune.vehicle.flight import read_flight
from fg_control.logs.tune.vehicle.identification import identify
from fg_control.logs.tune.vehicle.prediction import UNITS, hold_out
from fg_control.logs.tune.vehicle.selection import select
from fg_control.logs.tune.vehicle.series import CELL_S
from fg_control.logs.tune.vehicle.settings import settings_of, tuned, within_limits
from fg_control.logs.tune.vehicle.signals import Signals

NOT_IN_A_LOG = (
    "The delays begin where PX4 has the setpoint. The log cannot hold the time from the mpc to "
    "PX4: add your link's delay to rate_delay_s and thrust_delay_s. Too long is safer than too "
    "short.",
    "hover_thrust is that of this payload, and of this battery at take-off.",
)
_MUCH_WORSE = 1.25


class VehicleTuning:
    """`before` is the vehicle as the mpc would have it without this log."""

    def __init__(self, path: Path, before: VehicleParameters, warn: Warn) -> None:
        self.before = before
        self.before_name = "the defaults" if before == VehicleParameters() else "the given values"
        self.flight = read_flight(path, warn)
        self.selection = select(self.flight)
        used = self.selection.used
        self.signals = Signals(self.flight, used)
        found = identify(self.signals, used)
        self.estimates, self.steps = within_limits(found.estimates), found.steps
        self.settings = settings_of(self.estimates, before)
        self.vehicle = tuned(self.estimates, before)
        self.hold_out = hold_out(self.signals, used, before)
        for name, (error, error_before) in self.hold_out.errors.items():
            if error > _MUCH_WORSE * error_before:
                warn(
                    f"{self.before_name} predict {name} better than a fit to the other half of "
                    "the flight does; see the report before you fly with its values"
                )

    @property
    def reasons(self) -> dict[str, list[str]]:
        """The quantities that were left out, under each reason."""
        reasons: dict[str, list[str]] = {}
        for name, estimate in self.estimates.items():
            if estimate.why_not and not name.endswith("_response_s"):
                reasons.setdefault(estimate.why_not, []).append(name)
        return reasons

    def summary(self) -> dict[str, Any]:
        errors = {
            name: {"tuned_rms": pair[0], "before_rms": pair[1], "unit": UNITS[name]}
            for name, pair in self.hold_out.errors.items()
        }
        return {
            "used_s": int(self.selection.used.sum()) * CELL_S,
            "left_out_s": {
                k: int(mask.sum()) * CELL_S for k, mask in self.selection.left_out.items()
            },
            "found": {
                name: {"value": estimate.value, "sigma": estimate.sigma}
                for name, estimate in self.estimates.items()
                if not estimate.why_not
            },
            "left_out": {name: why for why, names in self.reasons.items() for name in names},
            "hold_out": {
                "verdict": self.hold_out.verdict(self.before_name),
                "errors": errors,
                "unchecked": self.hold_out.why_not,
            },
            "notes": list(NOT_IN_A_LOG),
        }
