"""A rigid body on four lagging rotors, under a mixer and a PID rate loop."""

import math
from collections.abc import Sequence

from fg_control.parameters.declaration import Vector3
from fg_control.records import NS_PER_S, STANDARD_GRAVITY_M_S2
from fg_control.simulation.plants.events import Condition, Events
from fg_control.simulation.plants.ground import TOUCHING_HEIGHT_M
from fg_control.simulation.plants.mixer import mix
from fg_control.simulation.plants.motion import ZERO, Motion, Quaternion, moved, turned
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.rate_loop import RatePid, stiffness_per_s
from fg_control.simulation.plants.responses import DelayLine

# The acceleration in world axes, and the torque over the inertia in body axes.
_Load = tuple[float, float, float, float, float, float]
_STOPPED = (0.0, 0.0, 0.0, 0.0)
_FLAT_BATTERY = 0.3
# Air brakes a body whose motors have failed long before it spins faster than a step can follow.
_FASTEST_SPIN_RAD_S = 100.0


def hover_share(parameters: SimulatorParameters) -> float:
    """The share of the rotors' full force, before the battery's sag, that carries the weight."""
    thrust, sag = parameters.thrust, parameters.body.battery_load_sag
    needed = parameters.mass_kg * STANDARD_GRAVITY_M_S2 / (thrust.gain * thrust.maximum_n)
    return min(1.0, 2.0 * needed / (1.0 + math.sqrt(max(0.0, 1.0 - 4.0 * sag * needed))))


class RigidBody:
    """A `Plant` whose rate loop runs once in each step, and whose motion is of second order."""

    def __init__(self, parameters: SimulatorParameters, step_ns: int) -> None:
        self._step_ns, self._step_s = step_ns, step_ns / NS_PER_S
        # Roll, pitch and yaw rate, and thrust.
        self._link = (DelayLine(), DelayLine(), DelayLine(), DelayLine())
        self._loops = (RatePid(), RatePid(), RatePid())
        self._unmet = ZERO
        self._motors_on = False
        # Shares of full speed, and the mean share of full force that they give.
        self._speeds: Sequence[float] = _STOPPED
        self._share = 0.0
        self._charge = 1.0
        self._phase_rad = 0.0
        self.vibration: tuple[Vector3, Vector3] | None = None
        self._events = Events()
        self._first_command_ns: int | None = None
        self._time_s = 0.0
        self._last: tuple[Motion, _Load] | None = None
        self.set_parameters(parameters)

    def set_parameters(self, parameters: SimulatorParameters) -> None:
        self._parameters = parameters
        thrust, body = parameters.thrust, parameters.body
        self._rotor_decay = math.exp(-self._step_s / thrust.time_constant_s)
        self._hover_share = share = hover_share(parameters)
        self._lever_m = body.arm_m / math.sqrt(2.0)
        slope_n = (
            (thrust.gain * thrust.maximum_n * (1.0 - body.battery_load_sag * share))
            * (thrust.exponent * share ** (1.0 - 1.0 / thrust.exponent))
            * (1.0 - thrust.idle)
        )
        levers_m = (self._lever_m, self._lever_m, body.yaw_moment_m)
        self._gains = [
            stiffness_per_s(parameters.pid, axis, thrust.time_constant_s)
            * body.inertia_kg_m2[axis]
            / (levers_m[axis] * slope_n)
            for axis in range(3)
        ]
        self._events.set(parameters.events, self._time_s)
        self._take(self._events.condition(self._time_s))

    def command(self, now_ns: int, rates_rad_s: Vector3, thrust: float) -> None:
        if self._first_command_ns is None:
            self._first_command_ns = now_ns
        self._motors_on = True
        for line, value in zip(self._link, (*rates_rad_s, thrust), strict=True):
            line.push(now_ns, self._parameters.body.link_delay_s, value)

    def stop_motors(self, now_ns: int) -> None:
        self._motors_on = False
        for loop in self._loops:
            loop.integral = 0.0

    def spin_up(self) -> None:
        """Trimmed, as after a while in a hover."""
        thrust, (x, y, _) = self._parameters.thrust, self._centre_m
        x, y = x / self._lever_m, y / self._lever_m
        self._speeds = [
            min(1.0, max(0.0, self._hover_share * (1.0 + lean))) ** (1.0 / thrust.exponent)
            for lean in (x - y, y - x, x + y, -x - y)
        ]
        a, b, c, d = ((speed - thrust.idle) / (1.0 - thrust.idle) for speed in self._speeds)
        self._link[3].value = (a + b + c + d) / 4
        trims = (b + c - a - d, b + d - a - c, c + d - a - b)
        for loop, trim in zip(self._loops, trims, strict=True):
            loop.integral = trim / 4

    def advance(self, motion: Motion, start_ns: int, wind_m_s: Vector3) -> Motion:
        step_s, half_s = self._step_s, self._step_s / 2
        if self._first_command_ns is not None:
            self._time_s = (start_ns - self._first_command_ns) / NS_PER_S
            if self._time_s >= self._events.next_change_s:
                self._take(self._events.condition(self._time_s))
        (x, y, z), (vx, vy, vz), _, orientation, (p, q, r) = motion
        wx, wy, wz = wind_m_s
        if self._last is not None and self._last[0] is motion:
            ax, ay, az, dp, dq, dr = self._last[1]
        else:
            ax, ay, az, dp, dq, dr = self._load(orientation, vx - wx, vy - wy, vz - wz)
        self._drive_rotors(start_ns, p, q, r, z > TOUCHING_HEIGHT_M)

        # The attitude turns by the rates of mid-step, and the loads are those of both ends.
        kp, kq, kr = self._coupling
        mp, mq, mr = (
            p + half_s * (dp + kp * q * r),
            q + half_s * (dq + kq * r * p),
            r + half_s * (dr + kr * p * q),
        )
        orientation = turned(orientation, (mp, mq, mr), step_s)
        load = bx, by, bz, ep, eq, er = self._load(
            orientation, vx + step_s * ax - wx, vy + step_s * ay - wy, vz + step_s * az - wz
        )
        rates = (
            p + half_s * (dp + ep) + step_s * kp * mq * mr,
            q + half_s * (dq + eq) + step_s * kq * mr * mp,
            r + half_s * (dr + er) + step_s * kr * mp * mq,
        )
        if (spin := math.hypot(*rates)) > _FASTEST_SPIN_RAD_S:
            rates = moved(ZERO, rates, _FASTEST_SPIN_RAD_S / spin)
        ux, uy, uz = vx + half_s * (ax + bx), vy + half_s * (ay + by), vz + half_s * (az + bz)
        position = (x + half_s * (vx + ux), y + half_s * (vy + uy), z + half_s * (vz + uz))
        after = Motion(position, (ux, uy, uz), (bx, by, bz), orientation, rates)
        self._last = (after, load)
        self._wear()
        return after

    def _take(self, condition: Condition) -> None:
        parameters, body = self._parameters, self._parameters.body
        self._heavier = 1.0 + condition.payload_share
        self._centre_m = moved(body.centre_of_mass_m, condition.payload_moment_m, 1 / self._heavier)
        full_n = parameters.thrust.gain * parameters.thrust.maximum_n / 4
        self._full_n = [full_n * gain for gain in condition.motor_gains]
        ix, iy, iz = body.inertia_kg_m2
        self._coupling = ((iy - iz) / ix, (iz - ix) / iy, (ix - iy) / iz)
        for axis, factor in enumerate((condition.rate_gain, condition.rate_gain, 1.0)):
            self._loops[axis].tune(parameters.pid, axis, factor * self._gains[axis], self._step_s)
        self._last = None

    def _drive_rotors(self, start_ns: int, p: float, q: float, r: float, is_flying: bool) -> None:
        end_ns, link, loops, unmet = start_ns + self._step_ns, self._link, self._loops, self._unmet
        if self.vibration is not None:
            shake = self.vibration[0]
            p, q, r = p + shake[0], q + shake[1], r + shake[2]
        is_flying &= self._motors_on
        (a, b, c, d), self._unmet = mix(
            link[3].mean(start_ns, end_ns),
            loops[0].torque(link[0].mean(start_ns, end_ns), p, unmet[0], is_flying),
            loops[1].torque(link[1].mean(start_ns, end_ns), q, unmet[1], is_flying),
            loops[2].torque(link[2].mean(start_ns, end_ns), r, unmet[2], is_flying),
        )
        kept, idle = self._rotor_decay, self._parameters.thrust.idle
        fresh = 1.0 - kept if self._motors_on else 0.0
        base, span = fresh * idle, fresh * (1.0 - idle)
        s1, s2, s3, s4 = self._speeds
        # Rounding can leave a command just below zero, where the power is not real.
        self._speeds = (
            abs(kept * s1 + base + span * a),
            abs(kept * s2 + base + span * b),
            abs(kept * s3 + base + span * c),
            abs(kept * s4 + base + span * d),
        )

    def _load(self, orientation: Quaternion, ux: float, uy: float, uz: float) -> _Load:
        """At the present rotor speeds, and an airspeed in world axes."""
        parameters = self._parameters
        body, exponent, mass_kg = parameters.body, parameters.thrust.exponent, parameters.mass_kg
        a, b, c, d = self._speeds
        a, b, c, d = a**exponent, b**exponent, c**exponent, d**exponent
        self._share = (a + b + c + d) / 4
        supply = self._charge * (1.0 - body.battery_load_sag * self._share)
        n1, n2, n3, n4 = self._full_n
        a, b, c, d = supply * n1 * a, supply * n2 * b, supply * n3 * c, supply * n4 * d

        x, y, z, w = orientation
        r11, r12, r13 = 1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w)
        r21, r22, r23 = 2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w)
        r31, r32, r33 = 2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y)
        drag_x, drag_y, drag_z = parameters.drag_per_s
        fx = -mass_kg * drag_x * (r11 * ux + r21 * uy + r31 * uz)
        fy = -mass_kg * drag_y * (r12 * ux + r22 * uy + r32 * uz)
        fz = a + b + c + d - mass_kg * drag_z * (r13 * ux + r23 * uy + r33 * uz)
        per_kg = 1.0 / (mass_kg * self._heavier)
        braking = body.quadratic_drag_per_m * math.hypot(ux, uy, uz) / self._heavier
        (cx, cy, cz), (ix, iy, iz), lever_m = self._centre_m, body.inertia_kg_m2, self._lever_m
        return (
            per_kg * (r11 * fx + r12 * fy + r13 * fz) - braking * ux,
            per_kg * (r21 * fx + r22 * fy + r23 * fz) - braking * uy,
            per_kg * (r31 * fx + r32 * fy + r33 * fz) - braking * uz - STANDARD_GRAVITY_M_S2,
            (lever_m * (b + c - a - d) - cy * fz + cz * fy) / ix,
            (lever_m * (b + d - a - c) - cz * fx + cx * fz) / iy,
            (body.yaw_moment_m * (c + d - a - b) - cx * fy + cy * fx) / iz,
        )

    def _wear(self) -> None:
        """The battery and the vibration, both of which go with the rotors' effort."""
        body, effort = self._parameters.body, self._share / self._hover_share
        pace = math.sqrt(effort) * self._step_s
        if self._charge > _FLAT_BATTERY:
            self._charge -= body.battery_sag_per_min / 60.0 * effort * pace
        if not (body.vibration_rad_s or body.vibration_m_s2):
            self.vibration = None
            return
        self._phase_rad = phase = self._phase_rad + math.tau * body.vibration_hz * pace
        # An unbalanced rotor pulls round in a circle; another, a little faster, shakes along z.
        x, y, z = math.cos(phase), math.sin(phase), math.sin(1.07 * phase)
        turn, push = effort * body.vibration_rad_s, effort * body.vibration_m_s2
        self.vibration = ((turn * y, turn * x, turn * z), (push * x, push * y, push * z))
