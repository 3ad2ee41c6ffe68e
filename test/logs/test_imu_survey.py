import numpy as np
import pytest
from log_writers import make_flight

from fg_control.errors import InputError
from fg_control.logs.imu_survey import survey_imu
from fg_control.records import ImuSample

FLIGHT = make_flight(10.0)


def judge(gyro, forces):
    warnings = []
    samples = map(ImuSample, FLIGHT.stamps_ns.tolist(), gyro, forces)
    survey = survey_imu(samples, "imu.csv", warnings.append)
    return (survey.gyroscope_scale, survey.accelerometer_scale), warnings


@pytest.mark.parametrize("in_degrees", [False, True])
@pytest.mark.parametrize("in_g", [False, True])
def test_g_and_degrees_are_noticed(in_degrees, in_g):
    expected = (np.pi / 180 if in_degrees else 1.0, 9.80665 if in_g else 1.0)
    scale, warnings = judge(FLIGHT.gyro / expected[0], FLIGHT.forces / expected[1])
    assert scale == expected
    assert any("degrees per second" in text for text in warnings) == in_degrees
    assert any("in g" in text for text in warnings) == in_g


@pytest.mark.parametrize("rate_rad_s", [0.0, 1.0, 12.0])
def test_a_tumble_in_radians_is_not_taken_for_degrees(rate_rad_s):
    angles = rate_rad_s * np.arange(1000) / 100
    forces = 9.81 * np.column_stack([0 * angles, np.sin(angles), np.cos(angles)])
    assert judge(np.tile([rate_rad_s, 0, 0], (1000, 1)), forces) == ((1.0, 1.0), [])


@pytest.mark.parametrize("tilt_rad", [0.3, 0.7, 1.2])
def test_a_multirotor_whose_force_never_leaves_its_z_axis_is_not_taken_for_degrees(tilt_rad):
    rates = 3.0 * np.array([0, np.sin(tilt_rad), np.cos(tilt_rad)])
    forces = np.tile([0, 0, 9.81 / np.cos(min(tilt_rad, 1.1))], (1000, 1))
    assert judge(np.tile(rates, (1000, 1)), forces) == ((1.0, 1.0), [])


def test_a_level_turn_in_degrees_is_noticed_by_its_rate():
    scale, _ = judge(np.tile([0, 0, 60.0], (1000, 1)), np.tile([0, 0, 9.81], (1000, 1)))
    assert scale[0] == np.pi / 180


def test_span_and_white_noise_are_measured_through_the_motion():
    samples = map(ImuSample, FLIGHT.stamps_ns.tolist(), FLIGHT.gyro, FLIGHT.forces)
    survey = survey_imu(samples, "imu.csv", pytest.fail)
    assert survey.span_ns == (FLIGHT.stamps_ns[0], FLIGHT.stamps_ns[-1])
    assert survey.gyroscope_noise_density == pytest.approx(1e-4, rel=0.1)
    assert survey.accelerometer_noise_density == pytest.approx(1e-3, rel=0.1)


def test_readings_that_fit_no_unit_are_refused():
    with pytest.raises(InputError, match=r"imu\.csv: .*include gravity"):
        judge(FLIGHT.gyro, FLIGHT.forces * 1670)
    with pytest.raises(InputError, match="swapped"):
        judge(FLIGHT.forces, FLIGHT.gyro)
