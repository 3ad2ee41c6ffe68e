"""Brings Gazebo's clock and the vehicle's pose into ROS, in place of ros_gz_bridge.

Run as `python -m MODULE MODEL --ros-args ...` under the supervisor, which also ends its children.
"""

import select
import signal
import sys

import rclpy
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from fg_control.nodes import conversion
from fg_control.simulation.gazebo.echo import Echo, at_centre, clock_ns, odometry_sample
from fg_control.simulation.gazebo.world import (
    FEET_FRAME,
    ROS_ODOMETRY_TOPIC,
    WORLD_FRAME,
    odometry_topic,
)

# Each tick wakes every node, and a world may step far more often than the IMU samples.
_SHORTEST_TICK_NS = 2_000_000


def relay(node: Node, model: str) -> None:
    """Runs until one of the topics ends."""
    clocks, poses = Echo("/clock"), Echo(odometry_topic(model))
    clock_output = node.create_publisher(Clock, "/clock", 10)
    pose_output = node.create_publisher(Odometry, ROS_ODOMETRY_TOPIC, 10)
    truth_output = node.create_publisher(Odometry, "truth", 10)
    clock, sent_ns = Clock(), 0
    feet, centre = Odometry(child_frame_id=FEET_FRAME), Odometry(child_frame_id="base_link")
    feet.header.frame_id = centre.header.frame_id = WORLD_FRAME
    while True:
        ready, _, _ = select.select([clocks, poses], [], [])
        ticks = clocks.read() if clocks in ready else []
        if ticks and abs((now_ns := clock_ns(ticks[-1])) - sent_ns) >= _SHORTEST_TICK_NS:
            conversion.fill_stamp(clock.clock, sent_ns := now_ns)
            clock_output.publish(clock)
        for sample in map(odometry_sample, poses.read() if poses in ready else []):
            conversion.fill_odometry(feet, sample)
            pose_output.publish(feet)
            conversion.fill_odometry(centre, at_centre(sample))
            truth_output.publish(centre)


def main() -> str | None:
    # It holds nothing that needs an orderly end.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    rclpy.init(args=sys.argv, signal_handler_options=SignalHandlerOptions.NO)
    try:
        relay(Node("gazebo_relay", start_parameter_services=False), sys.argv[1])
    except EOFError as error:
        return str(error)
    return None


if __name__ == "__main__":
    sys.exit(main())
