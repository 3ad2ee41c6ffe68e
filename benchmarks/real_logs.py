"""Replays real logs, each against a stated reference.

    python benchmarks/real_logs.py DATA [--only CASE]

DATA holds the folders euroc/, px4/ and bags/ that docs/replay.md lists. KITTI comes with gtsam.
The tests run these same functions on the first seconds of each log.
"""

import argparse
import importlib.util
import itertools
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import fg_control as fg
from fg_control.core.geometry.geodetic import geodetic_to_enu
from fg_control.core.optional import require
from fg_control.logs.bag import BagRecording
from fg_control.logs.replay.inputs import open_inputs
from fg_control.logs.summary import as_text
from fg_control.logs.truth import Truth
from fg_control.logs.tum import read_tum
from fg_control.records import NS_PER_S, Array

VISUAL_FILES = {
    "vislam_mono": "V1_02_medium",
    "vio_mono": "V2_02_medium",
    "vio_stereo": "V2_02_medium",
}
ULOGS = ("sih_flight", "real_flight_mission1", "sitl_hover_sample_px4_events", "real_bench_sample")
ROBOT_LOCALIZATION_END_M = np.array([-40.05, -77.00, -2.70])


def replay(logs: list[Path], configs: list[str], truth: Path | None = None, **changes: Any) -> Any:
    """`changes` are parameters of the sources, with `__` for the dot."""
    overlay = {f"sources.{name.replace('__', '.')}": value for name, value in changes.items()}
    files = {"log": logs[0]} if len(logs) == 1 else {"imu": logs[0], "odometry": logs[1]}
    return fg.replay(**files, params=[*configs, overlay], truth=truth)


def first_rows(path: Path, work: Path, rows: float) -> Path:
    with open(path) as lines:
        kept = itertools.islice(lines, None if math.isinf(rows) else int(rows))
        (work / path.name).write_text("".join(kept))
    return work / path.name


def resampled(stamps_ns: Array, positions_m: Array, at_ns: Array) -> Array:
    times_s, at_s = ((each - stamps_ns[0]) / NS_PER_S for each in (stamps_ns, at_ns))
    return np.column_stack([np.interp(at_s, times_s, axis) for axis in positions_m.T])


def rmse_m(first_m: Array, second_m: Array, aligned: bool = False) -> float:
    """With `aligned`, after the best shift and turn about the vertical."""
    if aligned:
        first_m, second_m = first_m - first_m.mean(axis=0), second_m - second_m.mean(axis=0)
        level = first_m[:, :2] @ [1, 1j]
        level *= np.exp(1j * np.angle(np.vdot(level, second_m[:, :2] @ [1, 1j])))
        first_m = np.column_stack([level.real, level.imag, first_m[:, 2:]])
    return math.sqrt(np.mean(np.sum((first_m - second_m) ** 2, axis=1)))


def positions_of(path: Path) -> tuple[Array, Array]:
    stamps_ns, positions_m, _ = zip(*Truth(path, None, lambda _: None).poses(), strict=True)
    return np.array(stamps_ns), np.array(positions_m)


def visual(data: Path, work: Path, name: str, seconds: float = math.inf) -> dict[str, Any]:
    """A visual-inertial estimator's output as relative odometry, against motion capture."""
    flight = data / "euroc" / VISUAL_FILES[name]
    logs = [first_rows(flight / "imu.csv", work, 200 * seconds), flight / f"{name}.tum"]
    truth = first_rows(flight / "groundtruth.csv", work, 200 * seconds)
    result = replay(logs, ["euroc", "relative_odometry"], truth)
    summary, estimate_ns = result.summary, result.estimate.stamps_ns
    (input_ns, input_m, _), (truth_ns, truth_m) = read_tum(logs[1]), positions_of(truth)
    end_ns = min(estimate_ns[-1], truth_ns[-1])
    scored = (input_ns > estimate_ns[0] + 3 * NS_PER_S) & (input_ns < end_ns)
    reference_m = resampled(truth_ns, truth_m, input_ns[scored])
    return {
        "aligned_rmse_m": summary["aligned_rmse_m"],
        "input_aligned_rmse_m": rmse_m(input_m[scored], reference_m, aligned=True),
        "resets": summary["resets"],
    }


def ulog(data: Path, work: Path, name: str, *configs: str) -> dict[str, Any]:
    """Against the simulator's truth or else PX4's own estimate."""
    log = data / "px4" / f"{name}.ulg"
    summary = replay([log], list(configs), log).summary
    keys = ("estimate_rmse_m", "aligned_rmse_m", "attitude_rmse_rad", "resets")
    row = {key: summary[key] for key in keys} | {"truth": summary["truth"].rpartition(" ")[2]}
    if row["truth"].endswith("groundtruth"):
        records = [each for _, each in open_inputs([log]).log.read(["vehicle_odometry"])]
        px4_ns = np.array([each.stamp_ns for each in records])
        px4_m = np.array([each.position_world_m for each in records])
        truth_ns, truth_m = positions_of(log)
        scored = truth_ns >= truth_ns[0] + 3 * NS_PER_S
        row["px4_rmse_m"] = rmse_m(resampled(px4_ns, px4_m, truth_ns[scored]), truth_m[scored])
    return row


def as_ros2(source: Path, target: Path, storage: str, seconds: float = math.inf) -> Path:
    """Convert a ROS 1 bag. `storage` is mcap or sqlite3."""
    rosbag1, rosbag2, typesys = (require(f"rosbags.{m}") for m in ("rosbag1", "rosbag2", "typesys"))
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    plugin = rosbag2.StoragePlugin[storage.upper()]
    with (
        rosbag1.Reader(source) as reader,
        rosbag2.Writer(target, version=8, storage_plugin=plugin) as writer,
    ):
        connections = {
            each.id: writer.add_connection(each.topic, each.msgtype, typestore=store)
            for each in reader.connections
        }
        for connection, arrival_ns, data in reader.messages():
            if arrival_ns - reader.start_time > seconds * NS_PER_S:
                break
            converted = store.ros1_to_cdr(data, connection.msgtype)
            writer.write(connections[connection.id], arrival_ns, converted)
    return target


def husky_with_gps(bag: Path, work: Path) -> dict[str, Any]:
    """The shipped file: the level distance from the fixes, which are a few metres off too."""
    result = replay([bag], ["husky"])
    summary, track = result.summary, result.estimate
    stamps_ns, positions_m = track.stamps_ns, track.positions_m
    fixes = [fix for _, fix in BagRecording(bag, print).read(["/fix"])]
    places = [(fix.latitude_deg, fix.longitude_deg, fix.altitude_m) for fix in fixes]
    fixes_m = np.array([geodetic_to_enu(place, summary["gnss_origin"]) for place in places])
    estimate_m = resampled(stamps_ns, positions_m, np.array([fix.stamp_ns for fix in fixes]))
    return {
        "level_rmse_from_fixes_m": rmse_m(estimate_m[:, :2], fixes_m[:, :2]),
        "from_last_fix_m": math.dist(estimate_m[-1, :2], fixes_m[-1, :2]),
        "warnings": summary["warnings"],
    }


def husky_as_robot_localization(bag: Path, work: Path) -> dict[str, Any]:
    """Its regression test's inputs: wheel speeds, and the IMU with its compass."""
    result = replay([bag], ["husky"], gps__enabled=False, tilt__axes="roll pitch yaw")
    positions_m = result.estimate.positions_m
    end_m = positions_m[-1] - positions_m[0]
    apart_m = float(np.linalg.norm(end_m - ROBOT_LOCALIZATION_END_M))
    return {"end_m": end_m.tolist(), "from_robot_localization_m": apart_m}


def kitti(work: Path, seconds: float = math.inf) -> dict[str, Any]:
    """Every other position is fused, and the rest are the reference."""
    folder = Path(importlib.util.find_spec("gtsam").origin).parent / "Data"
    imu = first_rows(folder / "KittiEquivBiasedImu.txt", work, 100 * seconds)
    # The first position is from before the IMU's stream begins.
    header, _, *rows = (folder / "KittiGps_converted.txt").read_text().splitlines(keepends=True)
    fused, withheld = work / "fused.csv", work / "withheld.csv"
    fused.write_text("".join([header, *rows[::2]]))
    withheld.write_text("".join([header, *rows[1::2]]))
    summary = replay([imu, fused], ["kitti"], withheld).summary
    known_m, reference_m = positions_of(fused)[1], positions_of(withheld)[1]
    count = int(min(len(reference_m), seconds / 2))
    extrapolated_m = 1.5 * known_m[2:count] - 0.5 * known_m[1 : count - 1]
    keys = ("estimate_rmse_m", "smoothed_rmse_m", "resets")
    return {key: summary[key] for key in keys} | {
        "constant_velocity_rmse_m": rmse_m(extrapolated_m, reference_m[2:count])
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    args = parser.parse_args()
    data, bag = args.data, args.data / "bags" / "test1.bag"
    cases = {
        **{name: lambda work, name=name: visual(data, work, name) for name in VISUAL_FILES},
        **{name: lambda work, name=name: ulog(data, work, name) for name in ULOGS},
        "sih_flight, GPS alone": lambda work: ulog(data, work, "sih_flight", "px4_gps"),
        "husky, no GPS": lambda work: husky_as_robot_localization(bag, work),
        "husky, ROS 1": lambda work: husky_with_gps(bag, work),
        "husky, MCAP": lambda work: husky_with_gps(as_ros2(bag, work / "b", "mcap"), work),
        "husky, SQLite": lambda work: husky_with_gps(as_ros2(bag, work / "b", "sqlite3"), work),
        "kitti": kitti,
    }
    for name, case in cases.items():
        if args.only in name:
            with tempfile.TemporaryDirectory() as work:
                print(as_text({name: case(Path(work))}), flush=True)


if __name__ == "__main__":
    main()
