import numpy as np
import pytest


@pytest.fixture
def assert_smooth():
    """Check that each sampled derivative is the slope of the one below, and jerk has no step."""

    def check(samples, step_s):
        lower, upper = [*range(9), 12], [*range(3, 12), 13]
        slopes = np.diff(samples[:, lower], axis=0) / step_s
        means = (samples[1:, upper] + samples[:-1, upper]) / 2
        assert np.abs(slopes - means).max() < 0.2
        assert np.abs(slopes - means)[:, :6].max() < 5e-3
        assert np.abs(np.diff(samples[:, 9:12], axis=0)).max() < 600 * step_s

    return check
