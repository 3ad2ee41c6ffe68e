"""What the flight monitor can do to a reference, on a vehicle that follows it exactly."""

import numpy as np
import pytest

from fg_control.control.mission import Mission
from fg_control.control.parameters import MpcParameters
from fg_control.parameters.values import updated
from fg_control.records import FlightPhase, VehicleState

STEP_S = 0.004
OFFSETS_S = np.array([0.0, 1.0])


class Flight:
    def __init__(self, **reference):
        values = {f"reference.{name}": value for name, value in reference.items()}
        self.mission = Mission(updated(MpcParameters(), values), len(OFFSETS_S))
        self.now_s, self.flat = 0.0, np.array([2.0, 0.0, 2.0, *[0.0] * 11])

    def fly(self, seconds):
        rows = []
        for _ in range(round(seconds / STEP_S)):
            self.now_s += STEP_S
            state = VehicleState(0, self.flat[:3], [0, 0, 0, 1], self.flat[3:6], [0, 0, 0])
            self.mission.advance(self.now_s, state)
            self.flat, self.preview = self.mission.sample(OFFSETS_S).copy()
            rows.append(self.flat)
        return np.array(rows)


def test_a_slowed_circle_is_the_same_circle_and_comes_back_to_speed(assert_smooth):
    flight, parts = Flight(kind="circle", laps=0), []
    for share in (1.0, 0.5, 0.0, 1.0):
        flight.mission.set_pace(share)
        parts.append(flight.fly(0.3))
        foreseen = flight.preview
        parts.append(flight.fly(1.0))
        assert flight.flat == pytest.approx(foreseen, abs=1e-6)
        parts.append(flight.fly(3.5))
        assert np.linalg.norm(flight.flat[3:6]) == pytest.approx(2 * share, abs=1e-3)
    samples = np.vstack(parts)
    assert_smooth(samples, STEP_S)
    assert np.hypot(samples[:, 0], samples[:, 1]) == pytest.approx(2.0)
    assert np.linalg.norm(samples[:, 6:9], axis=1).max() < 3.0


def test_braking_starts_from_the_vehicle_and_is_firm_whatever_the_moves_are(assert_smooth):
    flight = Flight(kind="hover", max_acceleration_m_s2=0.1, max_speed_m_s=0.5)
    flight.mission.set_pace(0.2)
    flight.fly(1.0)
    flight.flat[:6] = [10, 5, 3, 4, 0, -1]
    parts = []
    for _ in range(30):
        flight.mission.brake()
        parts.append(flight.fly(0.1))
    samples = np.vstack(parts)
    assert samples[0, :6] == pytest.approx([10, 5, 3, 4, 0, -1])
    assert_smooth(samples, STEP_S)
    assert samples[:, 3].min() > -0.05 and not samples[-1, 3:12].any()
    assert 12.5 < samples[-1, 0] < 14.0
    assert not flight.mission.has_reached


def test_a_landing_is_neither_slowed_nor_braked():
    flight = Flight(kind="hover")
    flight.mission.set_pace(0.0)
    flight.fly(2.0)
    flight.mission.set_phase(FlightPhase.LANDING)
    flight.fly(1.0)
    flight.mission.brake()
    assert flight.fly(3.0)[-1, 5] == pytest.approx(-0.5, abs=0.01)
