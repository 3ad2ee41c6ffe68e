"""Gazebo's messages, in the form in which `gz topic` 13.5 prints them."""

import json
import math
import os
import select

import pytest

from fg_control.simulation.gazebo.echo import Echo, at_centre, clock_ns, odometry_sample


@pytest.mark.parametrize(
    ("text", "stamp_ns"),
    [
        ('{"real":{"sec":"3","nsec":5},"sim":{"sec":"1","nsec":892000000}}', 1_892_000_000),
        ('{"sim":{"nsec":4000000}}', 4_000_000),
        ('{"sim":{"sec":"7"}}', 7_000_000_000),
        ('{"sim":{}}', 0),
    ],
)
def test_the_clock_is_the_simulated_time(text, stamp_ns):
    assert clock_ns(json.loads(text)) == stamp_ns


def test_the_centre_of_a_rolled_and_rolling_vehicle_lies_beside_its_feet():
    half = math.sqrt(0.5)
    message = {
        "header": {"stamp": {"sec": "2", "nsec": 20}},
        "pose": {"position": {"x": 1, "z": 3}, "orientation": {"x": half, "w": half}},
        "twist": {"linear": {}, "angular": {"x": 2}},
    }
    feet = odometry_sample(message)
    assert (feet.stamp_ns, feet.position_world_m.tolist()) == (2_000_000_020, [1, 0, 3])
    centre = at_centre(feet)
    assert centre.position_world_m == pytest.approx([1, -0.24, 3])
    assert centre.velocity_body_m_s == pytest.approx([0, -0.48, 0])


def test_messages_come_whole_and_the_end_is_named(computer, monkeypatch):
    computer.install("gz", """printf 'notice\\n{"a":1}\\n{"a"'; sleep 0.1; echo ':2}'; exit 3""")
    monkeypatch.setenv("PATH", computer.environment["PATH"], prepend=os.pathsep)
    echo, messages = Echo("/clock"), []
    with pytest.raises(EOFError, match="/clock ended with code 3"):
        while select.select([echo], [], [], 60)[0]:
            messages += echo.read()
    assert messages == [{"a": 1}, {"a": 2}]
