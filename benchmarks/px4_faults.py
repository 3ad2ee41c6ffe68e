"""Faults in the figure eight of a real PX4, judged by the truth in PX4's own log.

    python benchmarks/px4_faults.py PX4/build/px4_sitl_default/bin/px4 [TRIAL ...] [--runs 10]
        [--agent MicroXRCEAgent] [--seed 0] [--out DIR] [--json]

Each run starts a PX4 with its SIH simulator, and prints one row whatever came of it. The fault
comes at a random moment of a lap, at 2 to 4.2 m/s. PX4 does not wait for slow nodes: on a busy
computer run this under `chrt -r 10`, or set PX4_SIM_SPEED_FACTOR to 0.5.
"""

import argparse
import json
import math
import signal
import struct
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from px4_sitl import RADIO, SYSTEM_ID, Flight, GaveUp, figure_eight, logged, mavlink

LAP_S = 2 * math.pi
# Long enough for the braking, and for Hold to do its worst after it.
WATCH_S = 7.0
FARTHEST_M, LARGEST_HEIGHT_CHANGE_M = 4.0, 1.0
ARMED = 2
MODES = {2: "position", 4: "hold", 5: "return", 12: "descend", 14: "offboard", 18: "land"}

Row = dict[str, Any]


def end_node(name: str, number: int, flight: Flight) -> None:
    flight.nodes.processes[name].send_signal(number)
    flight.wait(WATCH_S)


def stall_node(name: str, seconds: float, flight: Flight) -> None:
    flight.nodes.processes[name].send_signal(signal.SIGSTOP)
    flight.wait(seconds)
    flight.nodes.processes[name].send_signal(signal.SIGCONT)
    flight.wait(WATCH_S)


def lose_gnss(flight: Flight) -> None:
    """EKF2 calls its position valid for another EKF2_NOAID_TOUT, 5 s."""
    (no_satellites,) = struct.unpack("f", struct.pack("i", 0))
    kind = mavlink.MAV_PARAM_TYPE_INT32
    flight.station.param_set_send(SYSTEM_ID, 1, b"SIM_GPS_USED", no_satellites, kind)
    flight.wait(16.0)


def weaken_motors(flight: Flight) -> None:
    """From 5 N each to little more than carries the vehicle."""
    flight.station.param_set_send(SYSTEM_ID, 1, b"SIH_T_MAX", 2.6, mavlink.MAV_PARAM_TYPE_REAL32)
    flight.wait(16.0)


def throw_kill_switch(flight: Flight) -> None:
    flight.kill_switch = True
    flight.wait(0.5)
    flight.kill_switch = False
    flight.wait(WATCH_S)


def take_over_while_braking(flight: Flight) -> None:
    flight.nodes.processes["mpc"].kill()
    flight.wait(0.7)
    flight.station.command_long_send(SYSTEM_ID, 1, mavlink.MAV_CMD_DO_SET_MODE, 0, 1, 3, *[0] * 5)
    flight.wait(WATCH_S)


def has_stopped(row: Row) -> bool:
    is_level = max(row["lost_m"], row["gained_m"]) <= LARGEST_HEIGHT_CHANGE_M
    return row["modes"] == ["hold"] and row["distance_m"] <= FARTHEST_M and is_level


def ends_in(mode: str, row: Row) -> bool:
    return row["modes"] == [mode]


def flies_on(row: Row) -> bool:
    return not row["modes"] and row["stalls"] > 0 and row["lost_m"] <= LARGEST_HEIGHT_CHANGE_M


def lands_because(words: str, row: Row) -> bool:
    return row["modes"] in (["land"], ["descend"]) and words in row["message"]


# What is done in flight, PX4's parameters, and what must come of it.
TRIALS: dict[str, tuple[Callable[[Flight], None], dict[str, int], Callable[[Row], bool]]] = {
    "estimator": (partial(end_node, "estimator", signal.SIGKILL), {}, has_stopped),
    "mpc": (partial(end_node, "mpc", signal.SIGKILL), {}, has_stopped),
    "ctrl_c": (partial(end_node, "px4_bridge", signal.SIGINT), {}, has_stopped),
    "stall": (partial(stall_node, "mpc", 0.3), {}, flies_on),
    "bridge_stall": (partial(stall_node, "px4_bridge", 0.4), {}, partial(ends_in, "hold")),
    "pilot": (take_over_while_braking, RADIO, partial(ends_in, "position")),
    "gnss_loss": (lose_gnss, {}, partial(lands_because, "PX4 has no position")),
    "weak_motors": (weaken_motors, {}, partial(lands_because, "mpc asked")),
    "kill_switch": (throw_kill_switch, RADIO, partial(lands_because, "kill switch")),
}
NO_POSITION = "no_position"


def fly(trial: str, lap_time_s: float, binary: Path, agent: Path | None, folder: Path) -> Row:
    act, parameters, is_right = TRIALS[trial]
    with figure_eight(binary, agent, folder, parameters) as flight:
        flight.kill_switch = False if parameters is RADIO else None
        flight.fly_until(lap_time_s)
        fault_s = flight.now_s
        act(flight)
        stalls = int(flight.topics.values("px4_bridge").get("stalls", 0))
        alarms = flight.topics.values("mpc").get("alarms")
        row = {"fault_s": round(fault_s, 2), "stalls": stalls, "mpc_alarms": alarms}
        row["message"] = flight.message
    row = {**what_followed(fault_s, folder), **row}
    return {"passed": is_right(row), **row}


def what_followed(fault_s: float, folder: Path) -> Row:
    status, truth = logged(folder, "vehicle_status", "vehicle_local_position_groundtruth")
    after = truth["timestamp"] >= fault_s * 1e6
    north_m, east_m, down_m = (truth[axis][after] - truth[axis][after][0] for axis in "xyz")
    speeds_m_s = np.hypot(truth["vx"], truth["vy"])[after]
    is_change = np.append(False, np.diff(status["nav_state"]) != 0)
    in_flight = (status["timestamp"] >= fault_s * 1e6) & (status["arming_state"] == ARMED)
    changes = np.flatnonzero(is_change & in_flight)
    figures = {
        "speed_m_s": speeds_m_s[0],
        "top_speed_m_s": speeds_m_s.max(),
        "distance_m": np.hypot(north_m, east_m).max(),
        "lost_m": down_m.max(),
        "gained_m": abs(down_m.min()),
        "mode_after_s": status["timestamp"][changes[0]] / 1e6 - fault_s if len(changes) else 0.0,
    }
    return {
        **{name: round(float(value), 2) for name, value in figures.items()},
        "modes": [MODES.get(number, str(number)) for number in status["nav_state"][changes]],
        "px4_failsafe": bool(status["failsafe"][in_flight].any()),
    }


def start_without_a_position(binary: Path, agent: Path | None, folder: Path) -> Row:
    with figure_eight(binary, agent, folder, {"EKF2_GPS_CTRL": 0}) as flight:
        for _ in range(40):
            flight.call_start()
        message = flight.message
    (status,) = logged(folder, "vehicle_status")
    has_armed = bool((status["arming_state"] == ARMED).any())
    is_right = not has_armed and "PX4 has no position" in message
    return {"passed": is_right, "armed": has_armed, "message": message}


def main() -> int:
    names = [*TRIALS, NO_POSITION]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("binary", type=Path, help="bin/px4 of a SITL build")
    parser.add_argument("trials", nargs="*", help=f"of {', '.join(names)}; by default all")
    parser.add_argument("--runs", type=int, default=10, help="of each trial")
    parser.add_argument("--agent", type=Path, help="fly over uXRCE-DDS, with this agent")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="keep the logs here")
    parser.add_argument("--json", action="store_true", help="an object on each line")
    options = parser.parse_args()
    if unknown := set(options.trials) - set(names):
        parser.error(f"no such trial: {', '.join(unknown)}")
    if not options.binary.is_file():
        parser.error(f"{options.binary} is no file. In PX4's folder, run: make px4_sitl")

    binary, random, verdicts = options.binary.resolve(), np.random.default_rng(options.seed), []
    with tempfile.TemporaryDirectory() as temporary:
        out = (options.out or Path(temporary)).resolve()
        out.mkdir(parents=True, exist_ok=True)
        for trial in options.trials or names:
            for run in range(options.runs):
                folder = Path(tempfile.mkdtemp(prefix=f"{trial}_{run}_", dir=out))
                try:
                    if trial == NO_POSITION:
                        row = start_without_a_position(binary, options.agent, folder)
                    else:
                        row = fly(trial, random.uniform(0, LAP_S), binary, options.agent, folder)
                except GaveUp as error:
                    row = {"passed": False, "message": f"not flown: {error}"}
                row = {"trial": trial, "run": run, **row}
                words = "  ".join(f"{name} {value}" for name, value in row.items())
                print(json.dumps(row) if options.json else words, flush=True)
                verdicts.append(row["passed"])
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
