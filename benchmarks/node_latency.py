"""Latency, load and memory of the real estimator and mpc nodes, flying on the system clock.

    python benchmarks/node_latency.py [--seconds 30] [--scenario figure_eight] [--json]

Measured from outside, by the times at which DDS accepted each message. Run it on an idle Linux
machine. Ticks lie on a grid, which is placed at the most punctual ones, so the tick's latency
leaves out the shortest possible wake-up.
"""

import argparse
import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu

from fg_control.nodes.conversion import stamp_ns_of_serialized
from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.nodes.flight.recorder import listening
from fg_control.nodes.flight.ros_flight import NODES
from fg_control.records import NS_PER_S, Array
from fg_control.simulation.scenarios.loader import load_scenario

TOPICS = {"imu": Imu, "state": Odometry, "command": TwistStamped}
MEASURED = ("estimator", "mpc")
WARM_UP_COMMANDS = 200
QOS = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)


class Listener:
    """For each topic, when the message with each stamp was published."""

    def __init__(self, node: Any, nodes: NodeProcesses) -> None:
        self._nodes = nodes
        self.sent_ns: dict[str, dict[int, int]] = {topic: {} for topic in TOPICS}
        self._subscriptions = {
            topic: node.create_subscription(kind, topic, lambda _: None, QOS, raw=True)
            for topic, kind in TOPICS.items()
        }

    def listen(self) -> None:
        time.sleep(0.1)
        if failure := self._nodes.failure():
            raise SystemExit(failure)
        for topic, subscription in self._subscriptions.items():
            while taken := subscription.handle.take_message(subscription.msg_type, True):
                data, info = taken
                self.sent_ns[topic][stamp_ns_of_serialized(data)] = info["source_timestamp"]


def processor_time_s(process_id: int) -> float:
    fields = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def child_of(process_id: int) -> int:
    return int(Path(f"/proc/{process_id}/task/{process_id}/children").read_text())


def peak_memory_mb(process_id: int) -> float:
    status = Path(f"/proc/{process_id}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def tick_latencies_ns(sent_ns: dict[int, int], period_ns: int) -> Array:
    """From the first tick after the previous command, so that a missed tick counts as late."""
    stamps_ns, published_ns = np.array(sorted(sent_ns.items())).T
    phases_ns = np.sort(stamps_ns % period_ns)
    # The grid lies where the phases, taken round the circle, begin to crowd most.
    crowd = len(phases_ns) // 4
    spans_ns = (np.roll(phases_ns, -crowd) - phases_ns) % period_ns
    crowded_ns = phases_ns[spans_ns.argmin()]
    early_ns = (crowded_ns - phases_ns) % period_ns
    grid_ns = crowded_ns - int(np.percentile(early_ns[early_ns < period_ns // 20], 99))
    # A little slack, for the few ticks that were more punctual still.
    served = (stamps_ns[:-1] - grid_ns + period_ns // 100) // period_ns
    return published_ns[1:] - (grid_ns + (served + 1) * period_ns)


def spread_ms(latencies_ns: Any) -> dict[str, float]:
    figures = np.percentile(latencies_ns, [50, 99, 100]) / 1e6
    return dict(zip(("median", "p99", "worst"), figures.round(2).tolist(), strict=True))


def measure(scenario_name: str, seconds: float) -> dict[str, Any]:
    scenario = load_scenario(scenario_name).updated(mpc={"reference.laps": 0})
    with NodeProcesses() as nodes, listening(nodes.isolation) as node:
        listener, path = Listener(node, nodes), nodes.folder / "parameters.yaml"
        scenario.write_parameters(path)
        for name in NODES:
            nodes.start(name, ["--params-file", str(path)])
        ids = {name: nodes.processes[name].pid for name in MEASURED}
        while len(listener.sent_ns["command"]) < WARM_UP_COMMANDS:
            listener.listen()
        ids["planner"] = child_of(ids["mpc"])
        for sent in listener.sent_ns.values():
            sent.clear()
        began_s, used_s = time.monotonic(), {name: processor_time_s(ids[name]) for name in ids}
        while (elapsed_s := time.monotonic() - began_s) < seconds:
            listener.listen()
        load = {name: (processor_time_s(ids[name]) - used_s[name]) / elapsed_s for name in ids}
        memory_mb = {name: peak_memory_mb(ids[name]) for name in ids}
        nodes.relay_warnings()

    imus, states, commands = listener.sent_ns.values()
    period_ns = int(NS_PER_S / scenario.mpc.rate_hz)
    return {
        "imu_to_state_ms": spread_ms(
            [states[stamp] - imus[stamp] for stamp in states.keys() & imus.keys()]
        ),
        "tick_to_command_ms": spread_ms(tick_latencies_ns(commands, period_ns)),
        "rate_hz": {
            topic: round(len(sent) / elapsed_s) for topic, sent in listener.sent_ns.items()
        },
        "core_percent": with_total({name: 100 * share for name, share in load.items()}),
        "peak_memory_mb": with_total(memory_mb),
        "machine": {"cores": os.cpu_count(), "load_average": round(os.getloadavg()[0], 1)},
    }


def with_total(parts: dict[str, float]) -> dict[str, int]:
    return {name: round(value) for name, value in (parts | {"total": sum(parts.values())}).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--scenario", default="figure_eight")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    results = measure(args.scenario, args.seconds)
    if args.json:
        print(json.dumps(results))
        return
    for name, figures in results.items():
        print(f"{name:20}" + "  ".join(f"{key} {value}" for key, value in figures.items()))


if __name__ == "__main__":
    main()
