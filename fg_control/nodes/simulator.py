"""The `simulator` node: commands in, sensors and the truth out."""

import os
import time
from typing import Any

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from visualization_msgs.msg import MarkerArray

from fg_control.nodes import conversion
from fg_control.nodes.base import BaseNode, Health
from fg_control.nodes.markers import SightingMarkers
from fg_control.nodes.pacing import Pacer
from fg_control.nodes.process import PLANT_VARIABLE, run_node
from fg_control.records import NS_PER_S
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.simulator import SensorOutput, Simulator

_WORLD_FRAME, _BODY_FRAME = "odom", "base_link"
# A larger difference from the system clock is a step of that clock, or a suspended computer.
_LONGEST_CATCH_UP_NS = NS_PER_S
_REPEAT_CLOCK_S = 0.05
_SHORTEST_PERIOD_NS = 500_000
_COMMAND_SILENCE_S = 1.0


class SimulatorNode(BaseNode[SimulatorParameters]):
    """Under `use_sim_time` it is the source of /clock. Otherwise it follows the system clock."""

    NAME = "simulator"

    def __init__(self, plant: str = "builtin", **options: Any) -> None:
        super().__init__(SimulatorParameters, **options)
        self._simulator = Simulator(self.parameters, plant)
        self._imu, self._clock_message = Imu(), Clock()
        self._imu.header.frame_id = _BODY_FRAME
        self._odometry = Odometry(child_frame_id=_BODY_FRAME)
        self._odometry.header.frame_id = _WORLD_FRAME
        self._imus = self.advertise(Imu, "imu")
        self._odometries = self.advertise(Odometry, "odometry")
        self._truths = self.advertise(Odometry, "truth")
        self._obstacles = self.advertise(MarkerArray, "obstacles")
        self._markers = SightingMarkers(_WORLD_FRAME)
        self.subscribe(TwistStamped, "command", self._on_command, silent_after_s=_COMMAND_SILENCE_S)

        period_ns = self._simulator.imu_period_ns
        self._pacer = Pacer(self.parameters.pacing, period_ns, time.monotonic())
        self._clock_sent_s = 0.0
        self._reported = (time.monotonic(), 0)
        # What is added to the simulator's own time, which starts at zero.
        self._epoch_ns = 0 if self.uses_sim_time else time.time_ns()
        self._timer = self.create_wall_timer(period_ns / NS_PER_S, self._advance)
        if self.uses_sim_time:
            self._clocks = self.advertise(Clock, "/clock")
            self.subscribe(Odometry, "state", self._on_state, depth=1, raw=True)
            # It has no use for its own ticks.
            self.polled |= {each for each in self.subscriptions if each.msg_type is Clock}
            self.apply_parameters(self.parameters)

    def apply_parameters(self, parameters: SimulatorParameters) -> None:
        self._simulator.set_parameters(parameters)
        self._pacer.parameters = parameters.pacing
        if self.uses_sim_time:
            period_ns = self._simulator.imu_period_ns / max(parameters.pacing.real_time_factor, 1.0)
            self._timer.timer_period_ns = max(round(period_ns), _SHORTEST_PERIOD_NS)

    def now_ns(self) -> int:
        return self._epoch_ns + self._simulator.now_ns

    def health(self) -> Health:
        then_s, then_ns = self._reported
        self._reported = now_s, now_ns = time.monotonic(), self._simulator.now_ns
        values = {
            "real_time_factor": (now_ns - then_ns) / NS_PER_S / max(now_s - then_s, 1e-3),
            "on_ground": self._simulator.on_ground,
        }
        if (first_ns := self._simulator.first_command_ns) is not None:
            values["_first_command_ns"] = self._epoch_ns + first_ns
        if self.uses_sim_time and self.count_publishers(self._clocks.topic_name) > 1:
            clash = (
                f"{self._clocks.topic_name} has another publisher; give each simulation its own "
                "ROS_DOMAIN_ID, or run them with use_sim_time:=false"
            )
            self.warn_throttled("clock", clash)
            return Health("error", clash, values)
        return Health("ok", "running" if now_ns > then_ns else "paused", values)

    def _on_command(self, message: TwistStamped) -> None:
        command = conversion.command_from_message(message)
        if not self.uses_sim_time:
            self._follow_system_clock()
        self._simulator.apply(command)
        if self.uses_sim_time:
            self._pacer.hear("command", command.stamp_ns)
            self._run_own_clock()

    def _on_state(self, data: bytes) -> None:
        self._pacer.hear("state", conversion.stamp_ns_of_serialized(data))
        self._run_own_clock()

    def _advance(self) -> None:
        if self.uses_sim_time:
            self._run_own_clock()
        else:
            self._follow_system_clock()

    def _follow_system_clock(self) -> None:
        behind_ns = time.time_ns() - self.now_ns()
        if abs(behind_ns) > _LONGEST_CATCH_UP_NS:
            self._epoch_ns += behind_ns
            self._timer.reset()
            return
        for output in self._simulator.advance_to(self._simulator.now_ns + behind_ns):
            self._publish(output)

    def _run_own_clock(self) -> None:
        wall_s = time.monotonic()
        has_stepped = self._pacer.allows_step(self._simulator.now_ns, wall_s)
        if has_stepped:
            self._publish(self._simulator.step())
        # Repeated while it stands, or one lost tick would leave everyone waiting.
        if has_stepped or wall_s - self._clock_sent_s > _REPEAT_CLOCK_S:
            self._clock_sent_s = wall_s
            conversion.fill_stamp(self._clock_message.clock, self._simulator.now_ns)
            self._clocks.publish(self._clock_message)

    def _publish(self, output: SensorOutput) -> None:
        for sample in output.odometry:
            conversion.fill_odometry(self._odometry, sample)
            self._send(self._odometries, self._odometry, sample.stamp_ns)
        conversion.fill_imu(self._imu, output.imu)
        self._send(self._imus, self._imu, output.imu.stamp_ns)
        if output.sightings:
            self._obstacles.publish(self._markers.message(output.sightings, self._epoch_ns))
        if self._truths.get_subscription_count():
            conversion.fill_state(self._odometry, output.truth)
            self._send(self._truths, self._odometry, output.truth.stamp_ns)

    def _send(self, publisher: Any, message: Any, stamp_ns: int) -> None:
        conversion.fill_stamp(message.header.stamp, self._epoch_ns + stamp_ns)
        publisher.publish(message)


def main() -> int:
    return run_node(SimulatorNode, plant=os.environ.get(PLANT_VARIABLE, "builtin"))
