"""Flights by hand of the built-in simulator's vehicles, as ULogs at PX4's default logging rates."""

import math
import struct

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from fg_control.parameters.files import load
from fg_control.parameters.sources import layers_of
from fg_control.records import Command
from fg_control.simulation.plants.description import true_vehicle
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.random_vehicle import with_drawn_vehicle
from fg_control.simulation.plants.simulator import Simulator

STEP_S = 0.004
BOOT_S = 100.0
TAKE_OFF_S = 2.0
ARMED, STABILIZED = 2, 15
# Written out here, so that a fault in the package's own frames cannot cancel.
ENU_TO_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_TO_FRD = np.array([1.0, -1, -1])


def vehicle(seed, model="random", **more):
    layers = layers_of({"model": model, "seed": seed, **more}, "simulator")
    return with_drawn_vehicle(load(SimulatorParameters, "simulator", *layers))


def true_quantities(parameters):
    """`true_vehicle`, by the names in the summary."""
    truth = true_vehicle(parameters)
    values = {name: truth[name] for name in ("hover_thrust", "thrust_exponent")}
    values["drag_across_per_s"], values["drag_along_per_s"] = truth["drag_per_s"]
    delays_s = (*truth["rate_delay_s"], truth["thrust_delay_s"])
    lags_s = (*truth["rate_lag_s"], truth["thrust_lag_s"])
    for name, delay_s, lag_s in zip(
        ("roll", "pitch", "yaw", "thrust"), delays_s, lags_s, strict=True
    ):
        values |= {f"{name}_delay_s": delay_s, f"{name}_lag_s": lag_s}
        values[f"{name}_response_s"] = delay_s + lag_s
    return values


def _lagged(values, lag_s):
    kept = math.exp(-STEP_S / lag_s)
    return lfilter([1 - kept], [1, -kept], values, axis=0)


def fly(parameters, air_s=30.0, sticks=1.0, turbulence_rad_s=0.03, crash=False):
    """A take-off, a flight in Stabilized mode, and a landing or a dive into the ground.

    `sticks` scales the pilot's moves: one number, or one each for roll, pitch, yaw and throttle.
    Turbulence turns the vehicle with no trace in the setpoints, and the attitude loop answers it.
    Returns the topics, and when the vehicle was on the ground.
    """
    random, truth = np.random.default_rng(parameters.seed), true_vehicle(parameters)
    count = round((TAKE_OFF_S + air_s + 9.0) / STEP_S)
    holds = np.cumsum(random.random((count, 4)) < STEP_S / 0.8, axis=0)
    moves = np.take_along_axis(random.uniform(-1, 1, (count, 4)), holds, axis=0)
    moves = (_lagged(_lagged(moves, 0.06), 0.04) * sticks * [0.25, 0.25, 0.7, 0.25]).tolist()
    swirl = _lagged(random.standard_normal((count, 3)), 0.2) * 10 * turbulence_rad_s
    gain = min(6.5, 0.55 / (truth["rate_delay_s"][0] + truth["rate_lag_s"][0]))
    simulator, rows, trim, down_s = Simulator(parameters), [], truth["hover_thrust"], math.inf
    output = simulator.step()
    for index in range(count):
        time_s, state = index * STEP_S - TAKE_OFF_S, output.truth
        x, y, z, w = state.orientation_xyzw.tolist()
        (vx, vy, vz), height_m = state.velocity_world_m_s.tolist(), state.position_world_m[2]
        roll, pitch = 2 * (y * z + x * w), -2 * (x * z - y * w)
        yaw = math.atan2(2 * (x * y + z * w), 1 - 2 * (y * y + z * z))
        ahead, left = (
            vx * math.cos(yaw) + vy * math.sin(yaw),
            vy * math.cos(yaw) - vx * math.sin(yaw),
        )
        stick = moves[index] if 2.0 < time_s < air_s else (0.0,) * 4
        climb_m_s = min(1.5, max(-1.5, 0.6 * (4.0 - height_m)))
        if time_s > air_s:
            climb_m_s = -7.0 if crash else -min(1.5, 0.5 + 0.5 * height_m)
            down_s = min(down_s, time_s) if simulator.on_ground else down_s
        rates = [gain * (stick[0] + 0.04 * left - roll), gain * (stick[1] - 0.04 * ahead - pitch)]
        rates.append(stick[2])
        lift = max(0.3, 1 + stick[3] + 0.15 * (climb_m_s - vz))
        trim += 0.01 * STEP_S * (climb_m_s - vz) * (time_s > 1.5)
        thrust = min(1.0, trim * lift ** (1 / truth["thrust_exponent"]))
        if not crash and down_s < math.inf:
            thrust = trim * max(0.0, 0.95 - 0.5 * (time_s - down_s))
        thrust *= min(1.0, max(0.0, time_s / 1.5))
        felt = np.array(rates) + swirl[index] * (not simulator.on_ground)
        simulator.apply(Command(simulator.now_ns, felt, thrust))
        # PX4's land detector is early at take-off, and late on landing.
        landed = time_s < 0.2 or (time_s > down_s + 1.8 and not crash)
        imu, speeds = output.imu, getattr(simulator._plant, "_speeds", (0.0,) * 4)
        sensed = [*imu.angular_velocity_rad_s, *imu.specific_force_m_s2, x, y, z, w, vx, vy, vz]
        rows.append([*rates, thrust, *sensed, landed, simulator.on_ground, *speeds])
        output = simulator.step()
    rows = np.array(rows)
    return _topics(rows, parameters, random), rows[:, 18] > 0


def _topics(rows, parameters, random):
    count = len(rows)
    # PX4's sample is the mean since the last one.
    imu = (rows[:, 4:10] + np.vstack([rows[:1, 4:10], rows[:-1, 4:10]])) / 2
    turn = ENU_TO_NED @ Rotation.from_quat(rows[:, 10:14]).as_matrix() * FLU_TO_FRD
    velocity = rows[:, 14:17] @ ENU_TO_NED + 1.1 * _lagged(random.standard_normal((count, 3)), 1.0)
    setpoints = dict(zip(("roll", "pitch", "yaw"), (rows[:, :3] * FLU_TO_FRD).T, strict=True))
    by_period = {
        ("sensor_combined", 1): {
            "gyro_rad": imu[:, :3] * FLU_TO_FRD,
            "gyro_integral_dt": np.full(count, 1e6 * STEP_S),
            "accelerometer_m_s2": imu[:, 3:] * FLU_TO_FRD,
        },
        ("vehicle_rates_setpoint", 5): setpoints | {"thrust_body": rows[:, 3:4] * [0, 0, -1]},
        ("vehicle_attitude", 12): {"q": np.roll(Rotation.from_matrix(turn).as_quat(), 1, axis=1)},
        ("vehicle_local_position", 25): dict(zip(("vx", "vy", "vz"), velocity.T, strict=True)),
        ("vehicle_land_detected", 25): {"landed": rows[:, 17]},
        ("vehicle_status", 125): {
            "arming_state": np.full(count, ARMED),
            "nav_state": np.full(count, STABILIZED),
        },
        ("actuator_motors", 25): {"control": _motor_commands(rows, parameters)},
    }
    times_s = BOOT_S + STEP_S * np.arange(count)
    return {
        name: {key: values[::period] for key, values in ({"timestamp": times_s} | fields).items()}
        for (name, period), fields in by_period.items()
    }


def _motor_commands(rows, parameters):
    if parameters.model == "response":
        return rows[:, [3] * 4]
    curve, speeds = parameters.thrust, rows[:, 19:]
    kept = math.exp(-STEP_S / curve.time_constant_s)
    wanted = (np.roll(speeds, -1, axis=0) - kept * speeds) / (1 - kept)
    return np.clip((wanted - curve.idle) / (1 - curve.idle), 0.0, 1.0)


def without(topics, start_s, stop_s):
    """As after a dropout of the logger."""

    def kept(fields):
        times_s = fields["timestamp"] - BOOT_S
        return {key: each[(times_s < start_s) | (times_s > stop_s)] for key, each in fields.items()}

    return {name: kept(fields) for name, fields in topics.items()}


def write_ulog(path, topics, parameters=None, changes=None):
    """Each topic has a `timestamp` in seconds. `changes` are parameters set at the end."""

    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    def settings(values):
        keys = {f"float {name}".encode(): value for name, value in (values or {}).items()}
        return [message(b"P", bytes([len(k)]) + k + struct.pack("<f", v)) for k, v in keys.items()]

    formats, subscriptions, data = [], [], []
    for number, (name, fields) in enumerate(topics.items()):
        columns = {key: values for key, values in fields.items() if key != "timestamp"}
        types = "".join(f"float{list(v.shape[1:]) or ''} {key};" for key, v in columns.items())
        formats.append(message(b"F", f"{name}:uint64_t timestamp;{types}".encode()))
        subscriptions.append(message(b"A", struct.pack("<BH", 0, number) + name.encode()))
        table = np.column_stack(list(columns.values())).astype("<f4")
        for time_s, row in zip(fields["timestamp"], table, strict=True):
            body = struct.pack("<HQ", number, round(1e6 * time_s)) + row.tobytes()
            data.append(message(b"D", body))
    header = b"ULog\x01\x12\x35\x01" + struct.pack("<Q", round(1e6 * BOOT_S))
    parts = [header, *formats, *settings(parameters), *subscriptions, *data, *settings(changes)]
    path.write_bytes(b"".join(parts))
    return path
