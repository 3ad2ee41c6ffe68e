"""The control loop's sampler, against SciPy's evaluation of the same pieces."""

import numpy as np
import pytest

from fg_control.control.guidance.sampler import Sampler
from fg_control.control.guidance.trajectory import Trajectory


@pytest.mark.parametrize("period_s", [None, 2.0])
def test_it_agrees_before_on_and_after_the_breaks(period_s):
    random, breaks_s = np.random.default_rng(0), np.array([1.0, 1.5, 3.0, 5.0])
    trajectory = Trajectory.through(breaks_s, random.normal(size=(4, 4, 4)))
    trajectory = trajectory.repeating(period_s)
    times_s = np.concatenate([breaks_s, random.uniform(-2.0, 12.0, 40)])
    samples = Sampler(len(times_s)).sample(trajectory, times_s)
    np.testing.assert_allclose(samples, trajectory.sample(times_s), atol=1e-9)
