"""How much a vehicle swings about beyond what its reference needs."""

import numpy as np

from fg_control.records import NS_PER_S, STANDARD_GRAVITY_M_S2, Array
from fg_control.simulation.flight.record import FlightRecord, StateSeries

# A swing of 4° either way, at 1.6 Hz.
ROCKING_RAD_S = 0.5
_STEP_S = 0.02


def rocking_rad_s(record: FlightRecord) -> float | None:
    """The RMS rate of the thrust axis, less that of the reference's, over the scored part."""
    flown, reference = record.truth if len(record.truth) else record.estimate, record.reference
    if not len(flown) or not len(reference):
        return None
    spans_ns = [(each.stamps_ns[0], each.stamps_ns[-1]) for each in (flown, reference)]
    starts_ns, ends_ns = zip(*spans_ns, record.pattern_interval_ns or spans_ns[0], strict=True)
    times_s = np.arange(0.0, (min(ends_ns) - max(starts_ns)) / NS_PER_S, _STEP_S)
    if len(times_s) < 3:
        return None

    def resampled(series: StateSeries, columns: Array) -> Array:
        known_s = (series.stamps_ns - max(starts_ns)) / NS_PER_S
        return np.array([np.interp(times_s, known_s, column) for column in columns])

    x, y, z, w = flown.orientations_xyzw.T
    axes = np.array([2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)])
    needed = np.gradient(resampled(reference, reference.velocities_m_s.T), _STEP_S, axis=1)
    needed[2] += STANDARD_GRAVITY_M_S2
    needed /= np.maximum(np.linalg.norm(needed, axis=0), 1e-9)
    rates = np.diff(resampled(flown, axes) - needed) / _STEP_S
    return float(np.sqrt(np.mean(np.sum(rates**2, axis=0))))
