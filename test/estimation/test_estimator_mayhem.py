"""All faults at once, at random: nothing raises, and a clean stream afterwards is tracked."""

from dataclasses import fields, replace

import numpy as np
import pytest
from synthetic_flight import Flight, Run, changed, seen_from

from fg_control.records import OdometrySample

SOURCES = {
    "sources.visual.relative": True,
    "sources.compass.type": "imu",
    "sources.wheels.type": "twist",
}
BAD_NUMBERS = (np.nan, np.inf, -1.0, 0.0, 1e-300, 1e-9, 30.0, 150.0, 9e5, 9e7, 1.79e308)
MAYHEM_S = 5.0


def spoiled(sample, random):
    if random.random() < 0.3:
        error_ns = int(random.normal() * 10 ** random.uniform(3, 12))
        return replace(sample, stamp_ns=sample.stamp_ns + error_ns)
    if isinstance(sample, OdometrySample):
        covariance = np.eye(6) * 10 ** random.uniform(-12, 3)
        sample = replace(sample, pose_covariance=covariance, twist_covariance=covariance)
    names = [f.name for f in fields(sample)[1:] if getattr(sample, f.name) is not None]
    name = random.choice(names)
    values = getattr(sample, name).copy()
    values.flat[random.integers(values.size, size=3)] = random.choice(BAD_NUMBERS)
    return replace(sample, **{name: values})


def mistreated(stream, random):
    share, late_s = random.choice([0.02, 0.2, 0.7]), random.choice([0.0, 0.02, 0.5])
    silent_from_s, silent_s = random.uniform(0, MAYHEM_S), random.choice([0.1, 0.4, 3.5])
    for time_s, source, sample in stream:
        if time_s >= MAYHEM_S:
            yield time_s, source, sample
        elif not silent_from_s < time_s < silent_from_s + silent_s:
            delay_s = 0.0 if source is None else random.uniform(0, late_s)
            yield (
                time_s + delay_s,
                source,
                spoiled(sample, random) if random.random() < share else sample,
            )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_mayhem(seed):
    flight = Flight(MAYHEM_S + 6, seed)
    streams = [
        flight.imu(50, with_orientation=True),
        flight.poses(rate_hz=10),
        changed(flight.poses("visual", 15), lambda s: seen_from(s, [3, 2, 1], [0, 0, 2])),
        flight.twists("wheels", 10),
    ]
    run = Run(flight, SOURCES).play(*(list(mistreated(each, flight.random)) for each in streams))
    for state in run.states:
        assert np.isfinite([*state.position_world_m, *state.orientation_xyzw]).all()
        assert np.isfinite([state.pose_covariance, state.twist_covariance]).all()
    assert run.estimator.status().level != "error", run.estimator.status()
    assert run.position_rmse(MAYHEM_S + 5) < 0.1, run.estimator.status()
