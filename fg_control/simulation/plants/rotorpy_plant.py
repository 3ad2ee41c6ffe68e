"""RotorPy's Hummingbird as a plant, with its own aerodynamics, motors and rate loop."""

import math
from typing import Any

import numpy as np

from fg_control.core.optional import require
from fg_control.parameters.declaration import Vector3
from fg_control.records import NS_PER_S
from fg_control.simulation.plants.motion import ZERO, Motion
from fg_control.simulation.plants.parameters import SimulatorParameters

# Force is proportional to the command, so full thrust is 2.5 times the weight.
HOVER_THRUST = 0.4
# RotorPy's stock gain of 1 /s leaves the body rates a second behind their command.
RATE_GAIN_PER_S = 40.0


class RotorPyPlant:
    """A `Plant`. Of the vehicle's parameters it reads only `thrust.gain`."""

    vibration: tuple[Vector3, Vector3] | None = None

    def __init__(self, parameters: SimulatorParameters, step_ns: int) -> None:
        require("rotorpy")
        from rotorpy.vehicles.hummingbird_params import quad_params
        from rotorpy.vehicles.multirotor import Multirotor

        self._step_s = step_ns / NS_PER_S
        self._vehicle = Multirotor(
            {**quad_params, "k_w": RATE_GAIN_PER_S},
            # Without a first step, every call spends evaluations on guessing one.
            integrator_kwargs={"method": "RK45", "first_step": self._step_s},
        )
        self._weight_n = self._vehicle.mass * self._vehicle.g
        self._rotor_speeds = np.zeros(self._vehicle.num_rotors)
        self._command: tuple[Vector3, float] | None = None
        self.set_parameters(parameters)

    def set_parameters(self, parameters: SimulatorParameters) -> None:
        self._full_thrust_n = parameters.thrust.gain * self._weight_n / HOVER_THRUST

    def command(self, now_ns: int, rates_rad_s: Vector3, thrust: float) -> None:
        self._command = (rates_rad_s, thrust)

    def stop_motors(self, now_ns: int) -> None:
        self._command = None

    def spin_up(self) -> None:
        vehicle = self._vehicle
        self._rotor_speeds[:] = math.sqrt(self._weight_n / (vehicle.num_rotors * vehicle.k_eta))

    def advance(self, motion: Motion, start_ns: int, wind_m_s: Vector3) -> Motion:
        rates, thrust = self._command or (ZERO, 0.0)
        self._vehicle.control_abstraction = "cmd_ctbr" if self._command else "cmd_motor_speeds"
        control = {
            "cmd_thrust": thrust * self._full_thrust_n,
            "cmd_w": np.array(rates),
            "cmd_motor_speeds": np.zeros_like(self._rotor_speeds),
        }
        state: dict[str, Any] = {
            "x": np.array(motion.position),
            "v": np.array(motion.velocity),
            "q": np.array(motion.orientation),
            "w": np.array(motion.rates),
            "wind": np.array(wind_m_s),
            "rotor_speeds": self._rotor_speeds,
        }
        state = self._vehicle.step(state, control, self._step_s)
        self._rotor_speeds = state["rotor_speeds"]
        state["a"] = self._vehicle.statedot(state, control, self._step_s)["vdot"]
        return Motion(*(tuple(state[key].tolist()) for key in "xvaqw"))
