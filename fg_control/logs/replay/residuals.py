"""What became of a source's measurements, and what their residuals say about its noise."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fg_control.estimation.parameters import AXES, SourceParameters
from fg_control.estimation.reports import MeasurementReport, Outcome
from fg_control.logs.recording import Record
from fg_control.logs.replay.trace import Trace
from fg_control.records import GnssFix, OdometrySample

GROUPS = {
    "position": slice(0, 3),
    "orientation": slice(3, 6),
    "velocity": slice(6, 9),
    "rate": slice(9, 12),
}
REJECTED = tuple(
    each for each in Outcome if each not in (Outcome.FUSED, Outcome.THINNED, Outcome.INITIALIZING)
)
_NOISE_PARAMETERS = {
    "position": "position_noise_m",
    "orientation": "orientation_noise_rad",
    "velocity": "velocity_noise_m_s",
    "rate": "rate_noise_rad_s",
}
_MEDIAN_OF_NORMAL_MAGNITUDE = 0.6745
_FEWEST_RESIDUALS = 30
_TOO_WIDE, _TOO_NARROW, _SLOW = 1.6, 0.4, 0.5


@dataclass(frozen=True)
class Fit:
    """`spread`, of the widest axis, is 1 at the right noise. `correlation` is 0 if it is white."""

    spread: float
    correlation: float

    @property
    def is_plausible(self) -> bool:
        """Small residuals that change slowly are those of another filter's output, and no fault."""
        return self.spread <= _TOO_WIDE and (self.spread >= _TOO_NARROW or self.correlation > _SLOW)


class SourceTally:
    """`residuals` has a column for each axis; `rejections` has indices into `REJECTED`."""

    def __init__(self, name: str, parameters: SourceParameters) -> None:
        self.name = name
        self.parameters = parameters
        self.outcomes: Counter[Outcome] = Counter()
        self.residuals = Trace(len(AXES))
        self.rejections = Trace(1)
        self._stated_variances = np.zeros(len(AXES), dtype=bool)
        self._previous_signs = np.zeros(len(AXES))
        self._agreement = np.zeros(len(AXES))
        self._neighbours = np.zeros(len(AXES))

    def notice(self, record: Record) -> None:
        """Remember whether the messages state variances, which outrank the parameters."""
        if isinstance(record, OdometrySample):
            covariances = {0: record.pose_covariance, 6: record.twist_covariance}
        elif isinstance(record, GnssFix):
            covariances = {0: record.covariance_enu_m2}
        else:
            covariances = {3: record.orientation_covariance}
        for start, covariance in covariances.items():
            if covariance is not None and self.parameters.use_covariance:
                self._stated_variances[start : start + len(covariance)] = covariance.diagonal() > 0

    def add(self, report: MeasurementReport) -> None:
        self.outcomes[report.outcome] += 1
        if report.outcome in REJECTED:
            self.rejections.add(report.stamp_ns, REJECTED.index(report.outcome))
        if report.normalized_residuals is not None:
            self.residuals.add(report.stamp_ns, report.normalized_residuals)
            signs = (report.normalized_residuals > 0) * 1.0 - (report.normalized_residuals < 0)
            self._agreement += signs * self._previous_signs
            self._neighbours += abs(signs * self._previous_signs)
            self._previous_signs = signs

    def fits(self) -> dict[str, Fit]:
        """By medians and signs, so that outliers do not count and gated residuals can."""
        fits = {}
        for group, axes in GROUPS.items():
            values = self.residuals.values[:, axes]
            if np.isfinite(values).any():
                agreement = self._agreement[axes].sum() / max(self._neighbours[axes].sum(), 1)
                used = values[:, np.isfinite(values).any(axis=0)]
                fits[group] = Fit(
                    float(np.nanmedian(abs(used), axis=0).max()) / _MEDIAN_OF_NORMAL_MAGNITUDE,
                    math.sin(math.pi / 2 * agreement),
                )
        return fits

    def advice(self) -> list[str]:
        """One sentence for each noise level that the residuals contradict."""
        found = []
        for group, fit in self.fits().items() if len(self.residuals) >= _FEWEST_RESIDUALS else ():
            is_slow, is_wide = fit.correlation > _SLOW, fit.spread > _TOO_WIDE
            knob = f"sources.{self.name}.{_NOISE_PARAMETERS[group]}"
            if self._stated_variances[GROUPS[group]].any():
                knob = f"the noise in its messages, or {knob} with use_covariance false"
            seen = f"{self.name}: {group} residuals are {fit.spread:.2g} times as wide as expected"
            if is_wide and is_slow:
                sensor = "gyroscope" if group in ("orientation", "rate") else "accelerometer"
                found.append(
                    f"{seen} and change slowly: check the mountings and time_offset_s, "
                    f"or raise imu.{sensor}_noise_density"
                )
            elif not fit.is_plausible:
                found.append(f"{seen}: {'raise' if is_wide else 'lower'} {knob}")
        total, rejected = self.outcomes.total(), sum(self.outcomes[each] for each in REJECTED)
        if rejected > total / 5:
            reason = max(REJECTED, key=self.outcomes.__getitem__)
            found.append(
                f"{self.name}: {rejected} of {total} were rejected, most as {reason.value}"
            )
        return found
