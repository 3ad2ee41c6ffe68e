"""The simulated vehicle with its sensors, on a clock of its own that starts at zero."""

import math
from dataclasses import dataclass

import numpy as np

from fg_control.errors import InputError
from fg_control.records import NS_PER_S, Array, Command, ImuSample, OdometrySample, VehicleState
from fg_control.simulation.plants.detector import Detector, Sighting
from fg_control.simulation.plants.ground import supported
from fg_control.simulation.plants.motion import at_rest
from fg_control.simulation.plants.noise import Wind
from fg_control.simulation.plants.parameters import PLANTS, SimulatorParameters
from fg_control.simulation.plants.plant import Plant
from fg_control.simulation.plants.quadrotor import Quadrotor
from fg_control.simulation.plants.random_vehicle import with_drawn_vehicle
from fg_control.simulation.plants.rigid_body import RigidBody
from fg_control.simulation.plants.rotorpy_plant import RotorPyPlant
from fg_control.simulation.plants.sensors import Imu, Odometry

_LONGEST_STEP_NS = 4_000_000
# The range of an autopilot's gyroscope, beyond which no rate can be controlled.
_MAX_RATE_RAD_S = math.radians(2000.0)


@dataclass(frozen=True, slots=True)
class SensorOutput:
    """One IMU sample, what else arrives with it, and the true state at its stamp."""

    imu: ImuSample
    odometry: list[OdometrySample]
    truth: VehicleState
    sightings: list[Sighting]


class Simulator:
    """The same parameters and commands always give the same flight."""

    def __init__(self, parameters: SimulatorParameters, plant: str = "builtin") -> None:
        if plant not in PLANTS:
            raise InputError(f"unknown plant {plant!r}; choose from {', '.join(PLANTS)}")
        if plant != "builtin" and parameters.model != "response":
            raise InputError(f"model: {parameters.model} is a built-in vehicle, not one of {plant}")
        self._parameters = parameters = with_drawn_vehicle(parameters)
        period_ns = NS_PER_S / parameters.imu.rate_hz
        self._steps_per_sample = math.ceil(period_ns / _LONGEST_STEP_NS)
        self._step_ns = round(period_ns / self._steps_per_sample)
        self.imu_period_ns = self._step_ns * self._steps_per_sample
        built_in = Quadrotor if parameters.model == "response" else RigidBody
        kind = built_in if plant == "builtin" else RotorPyPlant
        self._plant: Plant = kind(parameters, self._step_ns)
        # Separate streams, so that gusts or odometry settings leave the other noise as it was.
        imu_seed, odometry_seed, wind_seed = np.random.SeedSequence(parameters.seed).spawn(3)
        self._imu = Imu(parameters.imu, imu_seed)
        self._odometry = Odometry(odometry_seed)
        self._wind = Wind(wind_seed, self._step_ns / NS_PER_S)
        self._detector = Detector(parameters)

        self.now_ns = 0
        self._motion_ns = 0
        self._motion = at_rest(parameters.initial_position_m, parameters.initial_yaw_rad)
        self.on_ground = parameters.initial_position_m[2] <= 0.0
        self._held = not self.on_ground

    @property
    def truth(self) -> VehicleState:
        """The true state at the latest IMU stamp."""
        position, velocity, _, orientation, rates = self._motion
        return VehicleState(
            self._motion_ns,
            np.array(position),
            np.array(orientation),
            np.array(velocity),
            np.array(rates),
        )

    @property
    def imu_biases(self) -> tuple[Array, Array]:
        """The true biases of the gyroscope and of the accelerometer."""
        return np.array(self._imu.gyroscope_bias_rad_s), np.array(self._imu.accelerometer_bias_m_s2)

    @property
    def first_command_ns(self) -> int | None:
        """When the obstacles began to move."""
        return self._detector.start_ns

    def set_parameters(self, parameters: SimulatorParameters) -> None:
        drawn = with_drawn_vehicle(parameters)
        self._detector.set_parameters(drawn)
        self._plant.set_parameters(drawn)
        self._parameters = drawn

    def apply(self, command: Command) -> None:
        """Act on a command from `now_ns` until the next one, whatever its stamp says."""
        if self._detector.start_ns is None:
            self._detector.start_ns = self.now_ns
        if self._held:
            self._held = False
            self._plant.spin_up()
        x, y, z = command.body_rates_rad_s.tolist()
        thrust = float(command.thrust)
        if not all(map(math.isfinite, (x, y, z, thrust))):
            self._plant.stop_motors(self.now_ns)
            return
        if math.hypot(x, y, z) > _MAX_RATE_RAD_S:
            x, y, z = (min(max(rate, -_MAX_RATE_RAD_S), _MAX_RATE_RAD_S) for rate in (x, y, z))
        self._plant.command(self.now_ns, (x, y, z), min(max(thrust, 0.0), 1.0))

    def step(self) -> SensorOutput:
        """Advance to the next IMU stamp."""
        parameters = self._parameters
        for _ in range(self._steps_per_sample):
            wind_m_s = self._wind.advance(parameters.wind)
            if not self._held:
                free = self._plant.advance(self._motion, self._motion_ns, wind_m_s)
                grounded = supported(self._motion, free, self._step_ns / NS_PER_S)
                self.on_ground = grounded is not None
                self._motion = grounded or free
            self._motion_ns += self._step_ns
        self.now_ns = self._motion_ns
        truth = self.truth
        return SensorOutput(
            self._imu.measure(parameters.imu, self.now_ns, self._motion, self._plant.vibration),
            self._odometry.arrivals(parameters.odometry, self.now_ns, self._motion),
            truth,
            self._detector.arrivals(self.now_ns, truth.position_world_m),
        )

    def advance_to(self, stamp_ns: int) -> list[SensorOutput]:
        """Advance to any later time, and return the samples on the way."""
        outputs = []
        while self._motion_ns + self.imu_period_ns <= stamp_ns:
            outputs.append(self.step())
        self.now_ns = max(self.now_ns, stamp_ns)
        return outputs
