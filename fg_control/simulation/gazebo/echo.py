"""Reads Gazebo's topics through its own command, which every installation has."""

import json
import os
import subprocess
from dataclasses import replace
from typing import Any

import numpy as np

from fg_control.core.geometry.rotation import SO3
from fg_control.records import NS_PER_S, Array, OdometrySample
from fg_control.simulation.gazebo.world import BODY_HEIGHT_M

_CHUNK_BYTES = 1 << 16


class Echo:
    """The messages of one topic, as JSON. `select` can wait on it."""

    def __init__(self, topic: str) -> None:
        self._topic, self._unfinished = topic, b""
        command = ["gz", "topic", "--echo", "--json-output", "--topic", topic]
        self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)

    def fileno(self) -> int:
        assert self._process.stdout is not None
        return self._process.stdout.fileno()

    def read(self) -> list[dict[str, Any]]:
        """All whole messages that have come, oldest first. Raises `EOFError` after the last."""
        if not (data := os.read(self.fileno(), _CHUNK_BYTES)):
            raise EOFError(f"`gz topic` for {self._topic} ended with code {self._process.wait()}")
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        return [json.loads(line) for line in lines if line.startswith(b"{")]


def clock_ns(message: dict[str, Any]) -> int:
    """The simulated time in a gz.msgs.Clock."""
    return _time_ns(message.get("sim", {}))


def odometry_sample(message: dict[str, Any]) -> OdometrySample:
    """The pose and the body twist in a gz.msgs.Odometry."""
    pose, twist = message["pose"], message["twist"]
    return OdometrySample(
        _time_ns(message["header"].get("stamp", {})),
        _numbers(pose, "position", "xyz"),
        _numbers(pose, "orientation", "xyzw"),
        _numbers(twist, "linear", "xyz"),
        _numbers(twist, "angular", "xyz"),
    )


def at_centre(feet: OdometrySample) -> OdometrySample:
    """The motion of the vehicle's centre, which is what the nodes estimate and control."""
    offset_m = np.array([0.0, 0.0, BODY_HEIGHT_M])
    rates_rad_s = np.asarray(feet.angular_velocity_body_rad_s)
    return replace(
        feet,
        position_world_m=feet.position_world_m + SO3(feet.orientation_xyzw) @ offset_m,
        velocity_body_m_s=feet.velocity_body_m_s + np.cross(rates_rad_s, offset_m),
    )


# Protobuf's JSON leaves out each zero, and quotes 64-bit integers.
def _time_ns(time: dict[str, Any]) -> int:
    return int(time.get("sec", 0)) * NS_PER_S + int(time.get("nsec", 0))


def _numbers(message: dict[str, Any], name: str, axes: str) -> Array:
    return np.array([float(message.get(name, {}).get(axis, 0.0)) for axis in axes])
