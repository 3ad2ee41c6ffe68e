"""The stand-in's offboard MAVLink port."""

import math
import os
import select
import socket

from pymavlink.dialects.v20 import common as mavlink

from px4_stand_in.autopilot import ACCEPTED, MODES

CUSTOM_MODES = {name: (main << 16) + (sub << 24) for (main, sub), name in MODES.items()}
SITL_UID = 0x4954414C44494E4F


def free_udp_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class UdpLine:
    """Sends to a port on loopback as SITL does, or without one to whoever called last."""

    def __init__(self, port=None):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._peer = port and ("127.0.0.1", port)
        own_port = self._socket.getsockname()[1]
        self.address = f"udpin://127.0.0.1:{port}" if port else f"udpout://127.0.0.1:{own_port}"

    def fileno(self):
        return self._socket.fileno()

    def read(self):
        data, self._peer = self._socket.recvfrom(65535)
        return data

    def write(self, data):
        if self._peer:
            self._socket.sendto(data, self._peer)

    def close(self):
        self._socket.close()


class SerialLine:
    """A pseudo-terminal."""

    def __init__(self):
        self._ours, self._theirs = os.openpty()
        self.address = f"serial://{os.ttyname(self._theirs)}:921600"

    def fileno(self):
        return self._ours

    def read(self):
        return os.read(self._ours, 4096)

    def write(self, data):
        os.write(self._ours, data)

    def wait_until_readable(self):
        select.select([self._theirs], [], [], 10.0)

    def close(self):
        os.close(self._ours)
        os.close(self._theirs)


class MavlinkPort:
    def __init__(self, autopilot, line):
        self.autopilot, self.line = autopilot, line
        self.uid = SITL_UID + autopilot.system_id - 1
        self.is_mute = self.is_deaf = False
        self.periods_s = {"HEARTBEAT": 1.0, "HIGHRES_IMU": 0.02, "EXTENDED_SYS_STATE": 0.2}
        self.periods_s["ESTIMATOR_STATUS"] = 1.0
        self.timesync_answers = []
        self._due_s = {}
        self.codec = mavlink.MAVLink(self, autopilot.system_id, 1)
        self.codec.robust_parsing = True

    def write(self, data):
        if not self.is_mute:
            self.line.write(data)

    def close(self):
        self.line.close()

    def receive(self):
        while select.select([self.line], [], [], 0.0)[0]:
            for message in self.codec.parse_buffer(self.line.read()) or ():
                handle = getattr(self, f"_on_{message.get_type().lower()}", None)
                if handle and not self.is_deaf:
                    handle(message)

    def send(self):
        now_s = self.autopilot.time_s
        if self.autopilot.estimate is not None:
            self._send_odometry(self.autopilot.estimate)
        for name, period_s in self.periods_s.items():
            if now_s >= self._due_s.get(name, 0.0):
                self._due_s[name] = now_s + period_s - 1e-6
                getattr(self, f"_send_{name.lower()}")()

    def ping(self):
        """Asks for a TIMESYNC. Its answer shows that the other side has read all before it."""
        self.codec.timesync_send(0, self.autopilot.stamp_us * 1000)

    def _send_heartbeat(self):
        autopilot = self.autopilot
        disarmed = 0 if autopilot.fails_checks else 3
        state = (5 if autopilot.failsafe else 4) if autopilot.armed else disarmed
        self.codec.heartbeat_send(
            mavlink.MAV_TYPE_QUADROTOR,
            mavlink.MAV_AUTOPILOT_PX4,
            1 + 128 * autopilot.armed,
            CUSTOM_MODES[autopilot.mode],
            8 if autopilot.is_killed else state,
        )

    def _send_highres_imu(self):
        rates, force = self.autopilot.imu
        self.codec.highres_imu_send(self.autopilot.stamp_us, *force, *rates, *[0] * 7, 63)

    def _send_extended_sys_state(self):
        self.codec.extended_sys_state_send(0, 1 if self.autopilot.landed else 2)

    def _send_estimator_status(self):
        flags = 0b11_0011_1111 if self.autopilot.has_position else 0b1010_0101
        self.codec.estimator_status_send(self.autopilot.stamp_us, flags, *[0.1] * 8)

    def _send_autopilot_version(self):
        version = 0x011000FF if self.autopilot.lands_without_position else 0x010F04FF
        self.codec.autopilot_version_send(0, version, 0, 0, 0, *[[0] * 8] * 3, 0, 0, self.uid)

    def _send_odometry(self, estimate):
        pose, twist = [0.0] * 21, [0.0] * 21
        pose[0], pose[6], pose[11] = estimate.position_variances
        pose[15], pose[18], pose[20] = estimate.attitude_variances
        twist[0], twist[6], twist[11] = estimate.velocity_variances
        self.codec.odometry_send(
            self.autopilot.stamp_us,
            mavlink.MAV_FRAME_LOCAL_NED,
            mavlink.MAV_FRAME_LOCAL_NED,
            *estimate.position_ned,
            list(estimate.attitude_wxyz),
            *estimate.velocity_ned,
            *estimate.rates_frd,
            pose,
            twist,
            estimate.reset_counter,
        )

    def _on_set_attitude_target(self, message):
        if message.target_system in (0, self.autopilot.system_id):
            loop = {128: "rates", 3: "attitude"}[message.type_mask]
            self.autopilot.keep_alive(loop)
            if self.autopilot.mode == "offboard" and loop == "rates":
                rates = (message.body_roll_rate, message.body_pitch_rate, message.body_yaw_rate)
                self.autopilot.set_rates(rates, message.thrust)
            elif self.autopilot.mode == "offboard":
                self.autopilot.set_attitude(message.q, message.thrust)

    def _on_set_position_target_local_ned(self, message):
        if message.target_system in (0, self.autopilot.system_id):
            used = {
                name.lower()
                for name in ("X", "Y", "Z", "VX", "VY", "VZ", "AX", "AY", "AZ", "YAW", "YAW_RATE")
                if not message.type_mask
                & getattr(mavlink, f"POSITION_TARGET_TYPEMASK_{name}_IGNORE")
            }
            assert used - {"z"} == {"vx", "vy", "vz", "yaw_rate"}
            assert not any(getattr(message, name) for name in used - {"z"})
            self.autopilot.keep_alive("velocity")
            if self.autopilot.mode == "offboard":
                self.autopilot.set_stop(message.z if "z" in used else math.nan)

    def _on_command_long(self, message):
        if message.target_system not in (0, self.autopilot.system_id):
            return
        if message.command in (511, 512):
            name = mavlink.mavlink_map[int(message.param1)].msgname
            results = [ACCEPTED]
            if message.command == 512:
                getattr(self, f"_send_{name.lower()}")()
            elif name in self.periods_s and name != "HEARTBEAT":
                self.periods_s[name] = message.param2 / 1e6
        else:
            parameters = (message.param1, message.param2, message.param3)
            results = self.autopilot.command(message.target_system, message.command, parameters)
        for result in results:
            sender = (message.get_srcSystem(), message.get_srcComponent())
            self.codec.command_ack_send(message.command, result, 0, 0, *sender)

    def _on_timesync(self, message):
        if message.tc1 == 0:
            self.codec.timesync_send(self.autopilot.stamp_us * 1000, message.ts1)
        else:
            self.timesync_answers.append(message)

    def _on_odometry(self, message):
        self.autopilot.vision.append(message)
