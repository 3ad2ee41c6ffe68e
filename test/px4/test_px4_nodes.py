"""Estimator, mpc and px4_bridge as processes, flying the PX4 stand-in."""

import contextlib
import json
import signal
import threading
import time

import pytest

from fg_control.cli.main import main
from fg_control.errors import InputError
from fg_control.nodes.flight import px4_flight
from fg_control.nodes.flight.node_flight import listen, start_nodes
from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.parameters.files import write_parameter_file
from fg_control.parameters.values import updated
from fg_control.px4.parameters import BridgeParameters
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.loader import load_scenario

pytestmark = pytest.mark.usefixtures("px4_msgs")

# Simulated time keeps to wall time while the nodes compile.
LONGEST_START_S = 300.0


@pytest.fixture
def nodes():
    with NodeProcesses() as nodes:
        yield nodes
        for name in nodes.processes:
            print(name, nodes.output(name))


@pytest.fixture
def make_world(nodes):
    from px4_stand_in.world import World

    from fg_control.nodes.flight.recorder import listening

    with contextlib.ExitStack() as stack:

        def make(link):
            world = World(stack.enter_context(listening(nodes.isolation)), link)
            if link == "mavlink":
                stack.callback(world.port.close)
            return world

        yield make


def launch(nodes, world, scenario):
    start_nodes(nodes, scenario)
    px4_flight.start_bridge(nodes, updated(BridgeParameters(), world.settings))
    world.run_until(lambda: world.phase == "ready" or nodes.failure(), LONGEST_START_S)
    assert not world.px4.commands
    world.call("start", "offboard")


def test_fly_takes_off_flies_lands_and_reports_over_mavlink(
    nodes, make_world, monkeypatch, tmp_path, capsys
):
    world = make_world("mavlink")
    monkeypatch.setattr(px4_flight, "NodeProcesses", lambda: contextlib.nullcontext(nodes))
    params = tmp_path / "params.yaml"
    write_parameter_file(params, {"px4_bridge": {"mavlink.address": world.port.line.address}})
    done = threading.Event()
    px4 = threading.Thread(target=world.run_until, args=(done.is_set, 1000.0))
    px4.start()
    try:
        options = ["--params", str(params), "--out", str(tmp_path / "out"), "--json"]
        code = main(["fly", "figure_eight", "--plant", "px4", *options])
    finally:
        done.set()
        px4.join()
    summary = json.loads(capsys.readouterr().out)
    assert code == 0, summary
    assert summary["estimated_tracking_rmse_m"] < 0.15
    assert max(state.position_world_m[0] for state in world.truth) == pytest.approx(3, abs=0.5)
    assert world.px4.simulator.on_ground and not world.px4.armed
    assert (tmp_path / "out" / "report.png").stat().st_size > 0


def test_the_figure_eight_over_dds(nodes, make_world):
    from fg_control.nodes.flight.recorder import TopicRecorder, listening

    scenario, world = load_scenario("figure_eight", plant="px4"), make_world("dds")
    with listening(nodes.isolation) as node:
        topics = TopicRecorder(node)
        launch(nodes, world, scenario)
        world.run_until(lambda: world.phase == "flying", 10.0)
        for _ in range(round(scenario.duration_s()) + 2):
            world.run(1.0)
            topics.read()
    recorder = topics.decoded()
    for state in world.truth:
        recorder.add_truth(state)
    summary = summarize(scenario, recorder.finish(pattern_interval_ns=topics.pattern_interval_ns()))
    print(summary)
    assert summary["success"], summary
    assert summary["estimated_tracking_rmse_m"] < 0.15
    assert summary["tracking_rmse_m"] < 0.45, "PX4's own estimate is 0.35 m off"

    world.call("land", "landing")
    world.run_until(lambda: not world.px4.armed, 20.0)
    assert world.px4.simulator.on_ground


@pytest.mark.parametrize(
    ("link", "victims", "number"),
    [
        ("mavlink", ["mpc"], signal.SIGKILL),
        ("dds", ["estimator"], signal.SIGKILL),
        ("dds", ["estimator", "mpc", "px4_bridge"], signal.SIGINT),
    ],
    ids=["mpc is killed", "estimator is killed", "ctrl-c"],
)
def test_px4_brakes_within_200_ms_and_then_holds(nodes, make_world, link, victims, number):
    world = make_world(link)
    launch(nodes, world, load_scenario("figure_eight", plant="px4"))
    px4 = world.px4
    world.run_until(lambda: abs(px4.simulator.truth.velocity_world_m_s[0]) > 2.5, 20.0)

    world.stop_waiting_for("command", *(["state"] if "estimator" in victims else []))
    for name in victims:
        nodes.processes[name].send_signal(number)
    delay_s = world.run_until(lambda: px4.loop == "velocity", 0.2)
    print(f"hand-over after {delay_s:.3f} s")
    assert px4.setpoints[-1].rates_frd == (0, 0, 0)
    assert px4.setpoints[-1].thrust == pytest.approx(px4.hover_thrust, abs=0.03)

    world.stop_waiting_for("imu", "state")
    handed_over = len(world.truth)
    world.run(3.5)
    assert min(state.position_world_m[2] for state in world.truth[handed_over:]) > 1.0
    assert (px4.mode, px4.armed) == ("hold", True)
    if number == signal.SIGINT:
        assert nodes.processes["px4_bridge"].wait(30) == 0


def test_the_bridge_hears_a_failsafe_that_was_published_before_it_started(nodes):
    from std_msgs.msg import String

    from fg_control.nodes.base import LATCHED
    from fg_control.nodes.flight.recorder import TopicRecorder, listening

    with listening(nodes.isolation) as node:
        topics = TopicRecorder(node)
        node.create_publisher(String, "failsafe", LATCHED).publish(String(data="land: a test"))
        nodes.start("px4_bridge", ["-p", "link:=dds"])
        deadline_s = time.monotonic() + 60
        while topics.values("px4_bridge").get("failsafe") != "land: a test":
            assert time.monotonic() < deadline_s and not nodes.failure()
            listen(topics)


@pytest.mark.parametrize("more", [[], ["-p", "publish_clock:=true"]], ids=["wall", "PX4's clock"])
def test_auto_start_is_refused_on_a_robot(nodes, more):
    nodes.start("px4_bridge", ["-p", "link:=dds", "-p", "auto_start:=true", *more])
    nodes.processes["px4_bridge"].wait(60)
    with pytest.raises(InputError, match="auto_start arms the vehicle unasked"):
        nodes.failure()
