"""The response model: a point mass with thrust and drag, turned by the autopilot's rate loop."""

import math

from fg_control.parameters.declaration import Vector3
from fg_control.records import NS_PER_S, STANDARD_GRAVITY_M_S2
from fg_control.simulation.plants.motion import Motion, Quaternion, moved, to_body, to_world, turned
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.responses import DelayLine, lag_transition


class Quadrotor:
    """A `Plant` whose lags are integrated exactly and whose motion is of second order."""

    vibration: tuple[Vector3, Vector3] | None = None

    def __init__(self, parameters: SimulatorParameters, step_ns: int) -> None:
        self._step_ns = step_ns
        self._step_s = step_ns / NS_PER_S
        self._rate_commands = (DelayLine(), DelayLine(), DelayLine())
        self._rate_slopes = [0.0, 0.0, 0.0]
        # Rotor speeds are shares of full speed.
        self._rotor_command = DelayLine()
        self._rotor_speed = 0.0
        self._motors_on = False
        self.set_parameters(parameters)

    def set_parameters(self, parameters: SimulatorParameters) -> None:
        self._parameters = parameters
        thrust, loop = parameters.thrust, parameters.rate_loop
        self._full_thrust_m_s2 = thrust.gain * thrust.maximum_n / parameters.mass_kg
        self._rotor_decay = math.exp(-self._step_s / thrust.time_constant_s)
        self._rate_transitions = [
            lag_transition(time_constant_s, overshoot, self._step_s)
            for time_constant_s, overshoot in zip(loop.time_constant_s, loop.overshoot, strict=True)
        ]

    def command(self, now_ns: int, rates_rad_s: Vector3, thrust: float) -> None:
        curve, loop = self._parameters.thrust, self._parameters.rate_loop
        self._motors_on = True
        self._rotor_command.push(now_ns, curve.delay_s, curve.idle + (1.0 - curve.idle) * thrust)
        for axis, line in enumerate(self._rate_commands):
            line.push(now_ns, loop.delay_s[axis], loop.gain[axis] * rates_rad_s[axis])

    def stop_motors(self, now_ns: int) -> None:
        self._motors_on = False
        self._rotor_command.push(now_ns, self._parameters.thrust.delay_s, 0.0)

    def spin_up(self) -> None:
        share = min(1.0, STANDARD_GRAVITY_M_S2 / self._full_thrust_m_s2)
        self._rotor_speed = share ** (1.0 / self._parameters.thrust.exponent)
        self._rotor_command.value = self._rotor_speed

    def advance(self, motion: Motion, start_ns: int, wind_m_s: Vector3) -> Motion:
        step_s, end_ns = self._step_s, start_ns + self._step_ns
        first = self._acceleration(motion.orientation, moved(motion.velocity, wind_m_s, -1.0))

        target = self._rotor_command.mean(start_ns, end_ns)
        self._rotor_speed = target + (self._rotor_speed - target) * self._rotor_decay
        rates = self._next_rates(motion.rates, start_ns, end_ns)
        orientation = turned(motion.orientation, moved(motion.rates, rates, 1.0), step_s / 2)

        # Heun's method.
        predicted = moved(motion.velocity, first, step_s)
        last = self._acceleration(orientation, moved(predicted, wind_m_s, -1.0))
        velocity = moved(motion.velocity, moved(first, last, 1.0), step_s / 2)
        position = moved(motion.position, moved(motion.velocity, velocity, 1.0), step_s / 2)
        return Motion(position, velocity, last, orientation, rates)

    def _next_rates(self, rates: Vector3, start_ns: int, end_ns: int) -> Vector3:
        after = []
        for axis, (a, b, c, d) in enumerate(self._rate_transitions):
            target = self._rate_commands[axis].mean(start_ns, end_ns)
            error, slope = rates[axis] - target, self._rate_slopes[axis]
            after.append(target + a * error + b * slope)
            self._rate_slopes[axis] = c * error + d * slope if self._motors_on else 0.0
        # Stopped rotors give no torque, so the body keeps turning.
        return (after[0], after[1], after[2]) if self._motors_on else rates

    def _acceleration(self, orientation: Quaternion, airspeed_world: Vector3) -> Vector3:
        forward, left, up = to_body(orientation, airspeed_world)
        drag = self._parameters.drag_per_s
        # Rounding can leave a stopping rotor just below zero, where the power is not real.
        share = max(self._rotor_speed, 0.0) ** self._parameters.thrust.exponent
        force = (-drag[0] * forward, -drag[1] * left, self._full_thrust_m_s2 * share - drag[2] * up)
        x, y, z = to_world(orientation, force)
        return (x, y, z - STANDARD_GRAVITY_M_S2)
