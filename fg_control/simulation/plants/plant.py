"""What the simulator asks of a vehicle model."""

from typing import Protocol

from fg_control.parameters.declaration import Vector3
from fg_control.simulation.plants.motion import Motion
from fg_control.simulation.plants.parameters import SimulatorParameters


class Plant(Protocol):
    """A vehicle in free air. Its motors are off until it is commanded."""

    # What the gyroscope and the accelerometer feel beyond the motion.
    vibration: tuple[Vector3, Vector3] | None

    def set_parameters(self, parameters: SimulatorParameters) -> None: ...

    def command(self, now_ns: int, rates_rad_s: Vector3, thrust: float) -> None:
        """Take finite rates and a thrust from 0 to 1, which stay in force."""

    def stop_motors(self, now_ns: int) -> None: ...

    def spin_up(self) -> None:
        """Put the rotors at hover speed, for a release in mid-air."""

    def advance(self, motion: Motion, start_ns: int, wind_m_s: Vector3) -> Motion:
        """The motion one step after `start_ns`."""
