"""No process is left behind. The end of its output proves that all who shared it have gone."""

import os
import signal
import subprocess
import sys

import pytest

from fg_control.simulation.gazebo.processes import Program

# Like PX4 in its start-up script: a child in the background, which Ctrl-C does not end.
WITH_CHILD = "sleep 100 & echo started; "
PATIENCE_S = 60


def start(script, *wrapper):
    command = Program("test", ["/bin/sh", "-c", script], {}).supervised_command()
    process = subprocess.Popen([*wrapper, *command], stdout=subprocess.PIPE, text=True)
    assert process.stdout.readline() == "started\n"
    return process


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_lets_the_command_tidy_up_and_ends_its_children(number):
    process = start(f"trap 'echo tidied; exit 1' INT; {WITH_CHILD}wait")
    process.send_signal(number)
    assert process.communicate(timeout=PATIENCE_S)[0] == "tidied\n"
    assert process.returncode == 0


def test_a_command_that_ignores_ctrl_c_is_killed():
    process = start(f"trap '' INT TERM; {WITH_CHILD}wait")
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=PATIENCE_S)[0] == ""


@pytest.mark.parametrize(("end", "code"), [("exit 3", 3), ("kill -9 $$", 137)])
def test_a_failure_keeps_its_exit_code_and_leaves_no_child(end, code):
    process = start(WITH_CHILD + end)
    process.communicate(timeout=PATIENCE_S)
    assert process.returncode == code


def test_the_command_ends_with_a_launch_that_was_killed():
    launch = [sys.executable, "-I", "-c", "import subprocess, sys; subprocess.run(sys.argv[1:])"]
    process = start(WITH_CHILD + "wait", *launch)
    process.kill()
    assert process.communicate(timeout=PATIENCE_S)[0] == ""


def test_a_command_that_cannot_start_is_named():
    command = Program("test", [os.devnull], {}).supervised_command()
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    assert answer.returncode == 127
    assert f"{os.devnull} cannot be started" in answer.stderr
