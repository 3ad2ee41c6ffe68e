"""The longest gap between the real mpc node's commands while it takes up very long references.

Run it on an idle machine, or under `chrt -r 10`.
"""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Transform
from long_references import POSITIONS_M, TIMES_S, WAYPOINTS_M
from nav_msgs.msg import Odometry
from node_latency import WARM_UP_COMMANDS, Listener
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from fg_control.nodes.conversion import fill_stamp, xyz
from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.nodes.flight.recorder import listening
from fg_control.nodes.flight.ros_flight import NODES
from fg_control.simulation.scenarios.loader import load_scenario

WATCHED_S = 4.0


def trajectory(count: int) -> bytes:
    message = MultiDOFJointTrajectory()
    for time_s, position_m in zip(TIMES_S[:count].tolist(), POSITIONS_M.tolist(), strict=False):
        point = MultiDOFJointTrajectoryPoint(transforms=[Transform()])
        place = point.transforms[0].translation
        place.x, place.y, place.z = position_m
        fill_stamp(point.time_from_start, round(time_s * 1e9))
        message.points.append(point)
    return serialize_message(message)


def main() -> None:
    route = {"reference.kind": "waypoints", "reference.waypoints_m": WAYPOINTS_M}
    scenario = load_scenario("hover").updated(mpc=route)
    moved = Parameter("reference.waypoints_m", value=[each - 3.0 for each in WAYPOINTS_M])
    change = SetParametersAtomically.Request(parameters=[moved.to_parameter_msg()])
    messages = {count: trajectory(count) for count in (10_000, 100_000)}
    with NodeProcesses() as nodes, listening(nodes.isolation) as node:
        listener, path = Listener(node, nodes), nodes.folder / "parameters.yaml"
        client = node.create_client(SetParametersAtomically, "mpc/set_parameters_atomically")
        publisher = node.create_publisher(MultiDOFJointTrajectory, "trajectory", 1)
        references = node.create_subscription(Odometry, "reference", lambda _: None, 1)
        commands: dict[int, int] = listener.sent_ns["command"]
        scenario.write_parameters(path)
        for name in NODES:
            nodes.start(name, ["--params-file", str(path)])
        while len(commands) < WARM_UP_COMMANDS:
            listener.listen()

        def watch(name: str) -> None:
            began_s = time.monotonic()
            while time.monotonic() < began_s + WATCHED_S:
                listener.listen()
            gap_ms = np.diff(sorted(commands.values())).max() / 1e6
            taken: Any = references.handle.take_message(Odometry, False)
            place_m = np.round(xyz(taken[0].pose.pose.position), 1).tolist()
            print(f"{name}: longest gap {gap_ms:.1f} ms; the reference is then at {place_m}")
            last = max(commands.items())
            commands.clear()
            commands.update([last])

        watch("10,000 waypoints at the start")
        watch("flying on")
        client.call_async(change)
        watch("10,000 waypoints set in flight")
        for count, data in messages.items():
            publisher.publish(data)
            watch(f"{count:,} points")
        nodes.relay_warnings()


if __name__ == "__main__":
    main()
