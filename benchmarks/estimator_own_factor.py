"""An update with the range factor of examples/beacon_ranges.py, against one with odometry.

    python benchmarks/estimator_own_factor.py [--seconds 60] [--rate 25] [--no-node]

Both sides get the same IMU at 100 Hz and one measurement at a time at the same rate, and take
turns. The time is the processor time of all that a measurement causes: the call in the object,
and in the node also taking the message from DDS. The start, with its search, is left out.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fg_control as fg

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "beacon_ranges.py"
RANGES = {"sources.odometry.enabled": False, "factor_modules": [str(EXAMPLE)]}
BEACONS_M = np.array([[-5.0, -5, -2], [5, -5, 3], [5, 5, -2], [-5, 5, 3]])
_PACE, _START_S = np.array([1.0, 2.0, 0.5]), 12

# An IMU sample and, if one is due, a pose, a beacon and the range to it.
Step = tuple[fg.ImuSample, tuple[fg.OdometrySample, Any, float] | None]


def steps(seconds: float, rate_hz: float) -> Iterator[Step]:
    random, every = np.random.default_rng(0), round(100 / rate_hz)
    for step in range(100, round(100 * seconds) + 100):
        stamp_ns, true_m = step * 10**7, np.sin(_PACE * step / 100)
        force = [0, 0, 9.81] - _PACE**2 * true_m + random.normal(0, 0.2, 3)
        beacon_m = BEACONS_M[step // every % 4]
        pose = fg.OdometrySample(stamp_ns, true_m + random.normal(0, 0.02, 3), [0, 0, 0, 1])
        range_m = float(np.linalg.norm(true_m - beacon_m) + random.normal(0, 0.05))
        imu = fg.ImuSample(stamp_ns, random.normal(0, 0.01, 3), force)
        yield imu, None if step % every else (pose, beacon_m, range_m)


def timed(call: Callable[..., Any], *arguments: Any) -> float:
    started_s = time.thread_time()
    call(*arguments)
    return time.thread_time() - started_s


def in_objects(flight: Iterator[Step]) -> Iterator[tuple[float, float]]:
    plain, own = fg.Estimator(), fg.Estimator(RANGES)
    for imu, due in flight:
        plain.add_imu(imu)
        plain_s = due and timed(plain.add_measurement, "odometry", due[0])
        own.add_imu(imu)
        if due:
            yield plain_s, timed(own.add_data, "range", imu.stamp_ns, *due[1:])
    assert plain.status().level == own.status().level == "ok", own.status()


def in_nodes(flight: Iterator[Step]) -> Iterator[tuple[float, float]]:
    import rclpy
    from nav_msgs.msg import Odometry
    from rclpy.parameter import Parameter
    from sensor_msgs.msg import Imu
    from std_msgs.msg import Float64MultiArray

    from fg_control.nodes import conversion
    from fg_control.nodes.estimator import EstimatorNode
    from fg_control.nodes.flight.node_processes import Isolation
    from fg_control.nodes.loop import Loop

    with tempfile.TemporaryDirectory() as folder, (isolation := Isolation(Path(folder))).applied():
        rclpy.init(args=isolation.ros_arguments())
        probe = rclpy.create_node("probe")
        overrides = [Parameter(name, value=value) for name, value in RANGES.items()]
        nodes = EstimatorNode(), EstimatorNode(parameter_overrides=overrides)
        loops = [Loop(node) for node in nodes]
        imus, *outlets = (
            probe.create_publisher(kind, topic, 10)
            for kind, topic in (
                (Imu, "imu"),
                (Odometry, "odometry"),
                (Float64MultiArray, "factors/range"),
            )
        )
        while imus.get_subscription_count() < 2 or not outlets[1].get_subscription_count():
            time.sleep(0.05)
        imu_message, odometry = Imu(), Odometry()
        for imu, due in flight:
            conversion.fill_imu(imu_message, imu)
            imus.publish(imu_message)
            for loop in loops:
                loop.spin_once(1.0)
                loop.spin_once(0.0)
            if due:
                conversion.fill_odometry(odometry, due[0])
                ranged = Float64MultiArray(data=[imu.stamp_ns / 1e9, *due[1].tolist(), due[2]])
                outlets[0].publish(odometry)
                plain_s = timed(loops[0].spin_once, 1.0)
                outlets[1].publish(ranged)
                yield plain_s, timed(loops[1].spin_once, 1.0)
        assert not [node.health() for node in nodes if node.health().level == "error"]
        for node in (*nodes, probe):
            node.destroy_node()
        rclpy.shutdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--rate", type=float, default=25.0, help="measurements a second")
    parser.add_argument("--no-node", action="store_true", help="without ROS")
    args = parser.parse_args()
    for name, race in (("object", in_objects), ("node", in_nodes))[: 1 if args.no_node else 2]:
        times_ms = 1e3 * np.array(list(race(steps(_START_S + args.seconds, args.rate))))
        for average in (np.median, np.mean):
            plain, own = average(times_ms[round(_START_S * args.rate) :], axis=0)
            figures = f"odometry {plain:.3f} ms, ranges {own:.3f} ms, ratio {own / plain:.2f}"
            print(f"{name:7}{average.__name__:7}{figures}", flush=True)


if __name__ == "__main__":
    main()
