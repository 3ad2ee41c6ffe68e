"""Nodes as processes: how they start, and how they end."""

import os
import signal
import subprocess
import sys
import textwrap
import time

import pytest

pytest.importorskip("rclpy")

from ros_harness import PATIENCE_S, is_running
from std_msgs.msg import String

from fg_control.errors import InputError


def ended(processes, name):
    return processes.processes[name].wait(PATIENCE_S), processes.output(name)


def run_script(processes, body):
    """Start a node that the test has written, and return once it has printed a line."""
    head = """
        import dataclasses, os, subprocess, sys
        from fg_control.nodes.base import BaseNode
        from fg_control.nodes.process import run_node
        from std_msgs.msg import String
        Nothing = dataclasses.make_dataclass("Nothing", [])
    """
    script = textwrap.dedent(head) + textwrap.dedent(body) + "sys.exit(run_node(Node))"
    process = processes.processes["script"] = subprocess.Popen(
        [sys.executable, "-u", "-c", script, *processes.isolation.ros_arguments()],
        env=processes.isolation.environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    return process, process.stdout.readline()


def test_each_node_leaves_cleanly_on_a_signal(processes):
    signals = {"estimator": signal.SIGINT, "mpc": signal.SIGINT, "simulator": signal.SIGTERM}
    for name in signals:
        processes.start(name)
    for name in signals:
        processes.bench.status(name)
    for name, number in signals.items():
        processes.processes[name].send_signal(number)
    for name in signals:
        code, output = ended(processes, name)
        assert code == 0
        assert "Traceback" not in output


def test_files_that_ros_cannot_read_work_and_mistakes_end_in_one_line(processes, tmp_path):
    good, bad = tmp_path / "my values.yaml", tmp_path / "bad.yaml"
    good.write_text(
        "/**:\n  ros__parameters:\n    use_sim_time: true\n    drag_per_s: [0, 0, 1.5]\n",
        encoding="utf-16",
    )
    bad.write_text("/**/mpc:\n  ros__parameters:\n    weights:\n      positon: [1, 1, 1]\n")
    overrides = ["-p", "mass_kg:=3", "-p", "wind.velocity_m_s:=[1, 0.5, 0]"]
    processes.start("simulator", ["--params-file", str(good), *overrides])
    processes.start("mpc", ["--params-file", str(bad)])
    processes.start("estimator", ["-p", "window.states:=1"])

    for name, words in [("mpc", "the nearest is weights.position"), ("estimator", "at least 3")]:
        code, output = ended(processes, name)
        assert (code, len(output.splitlines())) == (2, 1)
        assert words in output
    with pytest.raises(InputError, match=r"mpc: .*bad\.yaml.*4.*weights\.positon"):
        processes.failure()

    bench = processes.bench
    bench.status("simulator")
    assert bench.get("simulator", "use_sim_time") is True
    assert bench.get("simulator", "mass_kg") == 3.0
    assert bench.get("simulator", "drag_per_s") == [0.0, 0.0, 1.5]
    assert bench.get("simulator", "wind.velocity_m_s") == [1.0, 0.5, 0.0]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_compilation_ends_node_and_compiler(processes, number):
    process, compiler_id = run_script(
        processes,
        """
        class Node(BaseNode):
            NAME = "slow"
            def __init__(self, **options):
                super().__init__(Nothing, **options)
                # It speaks only once its input is closed, and so once `run` looks after it.
                subprocess.run(["sh", "-c", "cat; echo $$; exec sleep 600"], input=b"", timeout=600)
        """,
    )
    process.send_signal(number)
    _, errors = process.communicate(timeout=PATIENCE_S)
    assert (process.returncode, errors) == (0, "")
    with pytest.raises(ProcessLookupError):
        os.kill(int(compiler_id), 0)


def test_a_node_can_still_talk_while_it_winds_down_whatever_signals_follow(processes):
    bench = processes.bench
    farewells = bench.record(String, "farewell")
    process, _ = run_script(
        processes,
        """
        import fg_control.nodes.process
        fg_control.nodes.process._LONGEST_WIND_DOWN_S = 600
        class Node(BaseNode):
            NAME = "polite"
            def __init__(self, **options):
                super().__init__(Nothing, **options)
                self.answers = []
                self.farewells = self.advertise(String, "farewell")
                self.subscribe(String, "answer", self.answers.append)
                self.create_wall_timer(0.1, print)
            def wind_down(self):
                self.farewells.publish(String())
                return bool(self.answers)
        """,
    )
    answers = bench.publisher(String, "answer")
    process.send_signal(signal.SIGINT)
    bench.wait_for(lambda: farewells)
    process.send_signal(signal.SIGINT)
    heard = len(farewells)
    bench.wait_for(lambda: len(farewells) > heard + 15)
    bench.wait_for(lambda: process.poll() is not None, lambda: answers.publish(String()))
    process.communicate()
    assert process.returncode == 0


def test_blas_is_limited_and_signals_are_caught_before_numpy_loads():
    check = (
        "import os, sys, fg_control.nodes.process;"
        "print('numpy' in sys.modules, os.environ['OPENBLAS_NUM_THREADS'])"
    )
    environment = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    result = subprocess.run([sys.executable, "-c", check], env=environment, capture_output=True)
    assert result.stdout.split() == [b"False", b"1"]


def test_a_node_ends_when_whoever_started_it_is_killed(tmp_path):
    parent = (
        "from fg_control.nodes.flight.node_processes import NodeProcesses; import os, signal;"
        "nodes = NodeProcesses(); nodes.start('simulator');"
        "print(nodes.processes['simulator'].pid, flush=True); os.kill(os.getpid(), signal.SIGKILL)"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    result = subprocess.run([sys.executable, "-c", parent], env=environment, capture_output=True)
    deadline_s = time.monotonic() + PATIENCE_S
    while is_running(int(result.stdout)):
        assert time.monotonic() < deadline_s
        time.sleep(0.1)
