"""`fly --plant gazebo` with the real nodes, and with scripts in the place of Gazebo and PX4."""

import json
import os
import signal
from pathlib import Path

import pytest

import fg_control as fg
from fg_control.cli.main import main
from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.nodes.flight import gazebo_flight, px4_flight
from fg_control.parameters.files import load
from fg_control.parameters.values import updated
from fg_control.simulation.scenarios.loader import load_scenario

# Each script notes its own id, and that of a child which Ctrl-C does not end.
NOTE = 'sleep 300 >/dev/null & echo $$ $! >> "$IDS"'
POSE = '{"header":{"stamp":{"sec":"%s"}},"pose":{"orientation":{"w":1}},"twist":{}}\\n'
TICK = '{"sim":{"sec":"%s"}}\\n'
GZ = f"""
[ "$2" = --versions ] && echo 8.10.0 && exit
{NOTE}
[ "$1" = sim ] && eval "$SERVER"
[ "$5" = /clock ] && line='{TICK}' || line='{POSE}'
for second in $(seq "$POSES"); do printf "$line" $second; sleep 0.1; done
wait
"""
PX4 = f"""#!/bin/sh
{NOTE}
mkdir -p "$5/log/today" && echo ULog > "$5/log/today/now.ulg"
eval "$AUTOPILOT"
"""


@pytest.fixture
def fly(computer, monkeypatch, capsys):
    """Runs the command, checks that it has left no process, and returns what it said."""
    pytest.importorskip("rclpy")
    computer.install("gz", GZ)
    Path(computer.write(computer.bin / "px4", PX4)).chmod(0o755)
    ids = Path(computer.write("ids", ""))
    monkeypatch.setenv("PATH", computer.environment["PATH"], prepend=os.pathsep)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)

    def run(*words, server="wait", autopilot="wait", poses=3000):
        behaviour = {"IDS": ids, "SERVER": server, "AUTOPILOT": autopilot, "POSES": poses}
        for name, value in behaviour.items():
            monkeypatch.setenv(name, str(value))
        place = ["--px4-dir", str(computer.px4), "--out", str(computer.folder)]
        code = main(["fly", "--plant", "gazebo", "--json", *place, *(words or ["hover"])])
        assert [number for number in ids.read_text().split() if is_running(number)] == []
        said = capsys.readouterr()
        return code, json.loads(said.out) if said.out else said.err

    return run


def is_running(number):
    try:
        return Path(f"/proc/{number}/stat").read_text().rpartition(") ")[2][0] not in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_a_world_that_gazebo_refuses_is_named_and_no_old_log_stays(fly, computer):
    old = Path(computer.write(computer.folder / "gazebo/px4.ulg", "old"))
    code, summary = fly(server=r"printf '\033[1;31m[Err] no such mesh\033[0m\nbye\n'; exit 0")
    assert (code, summary["success"]) == (1, False)
    assert summary["failure"] == "gazebo ended with exit code 0: [Err] no such mesh"
    assert "ulog" not in summary and not old.exists()


def test_a_px4_that_dies_is_named_and_its_log_is_kept(fly, computer):
    code, summary = fly("static_obstacle", autopilot="kill -9 $$")
    assert (code, summary["failure"]) == (1, "px4 was killed by signal 9")
    assert Path(summary["ulog"]).read_text() == "ULog\n"
    kept = computer.folder / "gazebo"
    assert "obstacle_sphere" in (kept / "world.sdf").read_text()
    assert list(load(MpcParameters, "mpc", kept / "parameters.yaml").obstacles) == ["sphere"]
    truth = (computer.folder / "truth.tum").read_text().splitlines()[-1].split()
    assert list(map(float, truth[1:])) == pytest.approx([0, 0, 0.24, 0, 0, 0, 1])


def test_ctrl_c_ends_everything_and_keeps_the_log(fly, computer, request):
    # A suite that was started in the background inherits a deaf ear to Ctrl-C.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    code, said = fly(autopilot=f"kill -INT {os.getpid()}; wait")
    assert (code, said.splitlines()[-1]) == (130, "fg-control: interrupted")
    assert (computer.folder / "gazebo/px4.ulg").exists()


@pytest.mark.parametrize(
    ("module", "limit", "poses", "cause"),
    [
        (gazebo_flight, "_LONGEST_LOADING_S", 0, "Gazebo did not send the vehicle's pose"),
        (px4_flight, "_LONGEST_START_S", 3000, "no take-off"),
    ],
)
def test_a_time_out_is_named(fly, monkeypatch, module, limit, poses, cause):
    monkeypatch.setattr(module, limit, 0.5)
    code, summary = fly(poses=poses)
    assert code == 1
    assert summary["failure"].startswith(cause)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["thrown_ball"], "obstacles.ball of simulator moves"),
        (["hover", "--gui"], "Leave out --gui"),
        (["hover", "--world", "forest"], "no world is called 'forest'"),
        (["hover", "--px4-dir", "/nowhere"], "Name that with --px4-dir FOLDER"),
        (["hover", "--params", "random_vehicles"], "scenario.tell needs the built-in plant"),
        (["hover", "--plant", "builtin", "--gui"], "only --plant gazebo takes --px4-dir, --gui"),
    ],
)
def test_what_cannot_be_flown_is_refused_before_anything_starts(fly, computer, words, cause):
    code, said = fly(*words)
    assert code == 2
    assert cause in said
    assert (computer.root / "ids").read_text() == ""


def test_the_generated_world_is_not_written_over_the_user_s(fly, computer):
    text = '<sdf version="1.9"><world name="mine"/></sdf>'
    world = computer.write(computer.folder / "gazebo/world.sdf", text)
    code, said = fly("hover", "--world", world)
    assert (code, Path(world).read_text()) == (2, text)
    assert "is an input" in said


@pytest.mark.parametrize(
    ("params", "options", "cause"),
    [
        ({"scenario.true_state": True}, {}, "only in lock step"),
        ({"simulator.pacing.real_time_factor": 0.0}, {}, "would not end"),
        (None, {"link": "mavros"}, "link.*mavlink"),
        (None, {"world": 3}, "world must be text or a path"),
        (None, {"gui": "yes"}, "gui must be true or false"),
    ],
)
def test_the_function_refuses_bad_input(params, options, cause):
    pytest.importorskip("rclpy")
    with pytest.raises(InputError, match=cause):
        fg.fly("hover", params, plant="gazebo", **options)


def test_what_gazebo_does_not_simulate_is_named(caplog):
    asked = {"wind.gust_m_s": 1.0, "imu.gyroscope_noise_density": 0.1, "odometry.latency_s": 0.1}
    load_scenario("cluttered", {"simulator": {**asked, "initial_yaw_rad": 1.0}}, plant="gazebo")
    assert caplog.messages == [f"{', '.join(asked)}: has no effect with --plant gazebo"]


def test_the_untuned_x500_is_given_nothing_but_a_hover_throttle():
    tuned = load_scenario("hover", plant="gazebo")
    untuned = load_scenario("hover", "x500_untuned", plant="gazebo")
    assert tuned.mpc.vehicle.hover_thrust == 0.728
    assert untuned.mpc.vehicle == updated(MpcParameters(), {"vehicle.hover_thrust": 0.6}).vehicle
    assert (untuned.estimator, untuned.mpc.barrier) == (tuned.estimator, tuned.mpc.barrier)
