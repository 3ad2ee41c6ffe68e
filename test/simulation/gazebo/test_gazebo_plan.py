"""The launch arguments lead to the right processes, or to a message before any has started."""

import socket
import subprocess
import sys
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.files import load
from fg_control.px4.parameters import BridgeParameters
from fg_control.simulation.gazebo.ports import LOOPBACK, require_free_ports


def by_name(plan):
    return {each.name: each for each in plan.programs} | {n.executable: n for n in plan.nodes}


def written(computer, kind, node):
    return load(kind, node, computer.folder / "parameters.yaml")


def test_the_defaults_fly_a_figure_eight_over_mavlink(computer):
    computer.environment["GZ_SIM_RESOURCE_PATH"] = "/mine"
    plan = computer.plan()
    run = by_name(plan)
    programs = ["gazebo", "gazebo_gui", "px4"]
    assert list(run) == [*programs, "parameter_bridge", "estimator", "mpc", "px4_bridge"]
    assert [name for name in run if not run[name].is_essential] == ["gazebo_gui"]
    assert plan.namespace == ""

    world = str(computer.folder / "world.sdf")
    assert run["gazebo"].command == ["gz", "sim", "-s", "-r", "-v", "1", world]
    resources = run["gazebo_gui"].environment["GZ_SIM_RESOURCE_PATH"].split(":")
    assert (resources[0], resources[-1]) == (str(computer.models), "/mine")
    assert run["px4"].command == [
        *(str(computer.bin / "px4"), "-d", "-i", "0", "-w", str(computer.folder / "px4")),
        *("-s", "startup.sh", str(computer.bin.parent / "etc")),
    ]
    expected = {
        "PX4_SYS_AUTOSTART": "4001",
        "PX4_GZ_STANDALONE": "1",
        "PX4_GZ_WORLD": "fg_control",
        "PX4_GZ_MODEL_NAME": "x500_0",
        "PX4_GZ_MODELS": str(computer.models),
        "PX4_PARAM_NAV_DLL_ACT": "0",
        "PX4_PARAM_UXRCE_DDS_SYNCT": "0",
        "PATH": computer.environment["PATH"],
    }
    assert expected.items() <= run["px4"].environment.items()
    for name in (*programs, "parameter_bridge"):
        shared = {"GZ_PARTITION": "fg_control_0", "GZ_IP": "127.0.0.1"}
        assert shared.items() <= run[name].environment.items()

    assert "/clock@rosgraph_msgs/msg/Clock[gz.msgs.Clock" in run["parameter_bridge"].arguments
    [source] = written(computer, EstimatorParameters, "/estimator").enabled_sources().values()
    assert run["parameter_bridge"].remappings == [("/model/x500_0/odometry", source.topic)]
    assert written(computer, MpcParameters, "/mpc").reference.kind == "figure_eight"
    bridge = written(computer, BridgeParameters, "/px4_bridge")
    assert (bridge.link, bridge.auto_start) == ("mavlink", True)


def test_an_instance_shares_no_port_name_or_clock_with_another(computer):
    plan = computer.plan(instance="3", link="dds", gui="False", rviz="true", scenario="circle")
    run = by_name(plan)
    assert plan.namespace == "/px4_3"
    assert "gazebo_gui" not in run
    assert run["px4"].command[2:4] == ["-i", "3"]
    assert run["px4"].environment["GZ_PARTITION"] == "fg_control_3"
    assert run["agent"].command == ["MicroXRCEAgent", "udp4", "-p", "8891"]
    assert run["px4"].environment["PX4_UXRCE_DDS_PORT"] == "8891"
    assert all(("/clock", "/px4_3/clock") in node.remappings for node in plan.nodes)
    assert run["rviz2"].arguments[:2] == ["-d", str(computer.config / "fg_control.rviz")]

    bridge = written(computer, BridgeParameters, "/px4_3/px4_bridge")
    assert (bridge.link, bridge.system_id) == ("dds", 4)
    assert bridge.mavlink.address == "udpin://127.0.0.1:14543"
    assert bridge.dds.namespace == "/" + run["px4"].environment["PX4_UXRCE_DDS_NS"] == "/sitl_3"
    assert written(computer, MpcParameters, "/px4_3/mpc").reference.kind == "circle"


def test_a_robot_s_parameters_tune_the_flight_but_cannot_reach_the_robot(computer):
    text = """
        px4_bridge:
          ros__parameters:
            link: dds
            mavlink: {address: "serial:///dev/ttyUSB0:921600"}
            dds: {namespace: /uav1}
            publish_clock: true
        mpc:
          ros__parameters:
            reference: {height_m: 4.0}
    """
    assert "agent" in by_name(computer.plan(params=computer.write("robot.yaml", text)))
    bridge = written(computer, BridgeParameters, "/px4_bridge")
    assert (bridge.mavlink.address, bridge.dds.namespace) == ("udpin://127.0.0.1:14540", "/sitl_0")
    assert not bridge.publish_clock
    assert written(computer, MpcParameters, "/mpc").reference.height_m == 4.0


def test_the_gnss_parameters_swap_gazebo_s_pose_for_px4_s(computer):
    computer.plan(params="x500_gnss")
    assert written(computer, BridgeParameters, "/px4_bridge").odometry.publish
    estimator = written(computer, EstimatorParameters, "/estimator")
    assert [estimator.topic_of(name) for name in estimator.enabled_sources()] == ["odometry"]


def test_px4_takes_own_parameters_but_not_the_speed_factor(computer):
    computer.environment |= {"PX4_PARAM_NAV_DLL_ACT": "2", "PX4_SIM_SPEED_FACTOR": "0.5"}
    environment = by_name(computer.plan())["px4"].environment
    assert environment["PX4_PARAM_NAV_DLL_ACT"] == "2"
    assert "PX4_SIM_SPEED_FACTOR" not in environment


def test_the_start_up_script_has_the_last_word_after_px4_s_own(computer):
    px4 = by_name(computer.plan())["px4"]
    computer.install("param", 'echo "$@"')
    computer.write(computer.folder / "px4/etc/init.d-posix/rcS", 'echo "instance $1"')
    command = ["/bin/sh", "startup.sh", "7"]
    said = subprocess.check_output(command, cwd=computer.folder / "px4", env=px4.environment)
    assert said.splitlines() == [b"instance 7", b"set NAV_DLL_ACT 0"]


def test_px4_1_15_gets_the_parameters_too_and_is_not_aided_by_the_truth(computer):
    computer.environment |= {"PX4_PARAM_MPC_THR_HOVER": "$(date) 1", "PX4_PARAM_A;B": "1"}
    px4, scripts = by_name(computer.plan())["px4"], computer.folder / "px4/etc/init.d-posix"
    computer.install("param", 'echo "$@"')
    computer.write(scripts / "rcS", 'PATH="$PATH:etc/init.d-posix"\n. px4-rc.params\necho start')
    computer.write(scripts / "px4-rc.params", "")
    command = ["/bin/sh", "startup.sh", "0"]
    said = subprocess.check_output(command, cwd=computer.folder / "px4", env=px4.environment)
    before_start = said.decode().partition("start")[0].splitlines()
    wanted = {"set EKF2_EV_CTRL 0", "set UXRCE_DDS_SYNCT 0", "set MPC_THR_HOVER $(date) 1"}
    assert wanted <= set(before_start)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"instance": "10"}, "instance must be a whole number up to 9"),
        ({"instance": "-1"}, "instance must be a whole number"),
        ({"gui": "no"}, "gui must be true or false"),
        ({"real_time_factor": "0"}, "real_time_factor must be a number above 0"),
        ({"real_time_factor": "half"}, "real_time_factor must be a number above 0"),
        ({"link": "mavros"}, "link.*mavlink"),
        ({"world": "forest"}, "no world is called 'forest'.*empty, obstacles"),
        ({"scenario": "figure8"}, "the nearest is figure_eight"),
        ({"scenario": "thrown_ball"}, "of simulator moves"),
        ({"params": "absent.yaml"}, "absent.yaml"),
    ],
)
def test_a_bad_argument_is_named(computer, arguments, cause):
    with pytest.raises(InputError, match=cause):
        computer.plan(**arguments)
    assert not computer.folder.exists()


@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (lambda c: c.remove("bin/gz"), "not on the PATH. Install Harmonic"),
        (lambda c: c.install("gz", "echo 7.9.0; echo 6.1.0"), "7.9.0 is too old"),
        (lambda c: c.install("gz", "echo Invalid arguments; exit 255"), "Gazebo Classic"),
        (lambda c: c.environment.pop("DISPLAY"), "gui:=false"),
        (lambda c: c.remove(c.px4), "px4_dir:=FOLDER.*git clone --recursive"),
        (lambda c: c.remove(c.bin), "not built.*make px4_sitl"),
        (lambda c: c.remove(c.bin / "px4-gz_bridge"), "built without Gazebo"),
        (lambda c: c.remove(c.bin / "px4-uxrce_dds_client"), "without its uXRCE-DDS client"),
        (lambda c: c.remove(c.models / "x500_base"), "git submodule update"),
        (lambda c: c.remove(c.packages / "ros_gz_bridge"), "apt install ros-jazzy-ros-gz-bridge"),
        (lambda c: c.write("ros/lib/libros_gz_bridge.so", "libignition-transport11"), "Fortress"),
        (lambda c: c.remove(c.packages / "rviz2"), "apt install ros-jazzy-rviz2"),
        (lambda c: c.remove("bin/MicroXRCEAgent"), "MicroXRCEAgent is not on the PATH"),
    ],
)
def test_a_missing_piece_is_named_with_its_remedy(computer, spoil, remedy):
    spoil(computer)
    with pytest.raises(InputError, match=remedy) as caught:
        computer.plan(link="dds", rviz="true")
    assert str(caught.value).count("\n- ") == 1
    assert not computer.folder.exists()


def test_all_that_is_missing_is_named_at_once(computer, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymavlink", None)
    computer.environment = {"ROS_DISTRO": "humble"}
    with pytest.raises(InputError) as caught:
        computer.plan(px4_dir="/nowhere", gui="false")
    lines = str(caught.value).splitlines()[1:]
    words = ("`gz`", "/nowhere", "ros-humble-ros-gzharmonic", "pip install pymavlink")
    assert all(word in line for word, line in zip(words, lines, strict=True))


def test_a_version_of_two_digits_is_new_enough(computer):
    computer.install("gz", "echo 10.0.0")
    assert "gazebo" in by_name(computer.plan())


def bound(port=0):
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    listener.bind((LOOPBACK, port))
    return closing(listener)


@pytest.fixture
def instance():
    with bound() as first, bound() as second, bound() as third:
        px4, bridge, agent = (each.getsockname()[1] for each in (first, second, third))
    return SimpleNamespace(px4_port=px4, bridge_port=bridge, agent_port=agent)


@pytest.mark.parametrize(
    ("link", "name"), [("mavlink", "px4_port"), ("mavlink", "bridge_port"), ("dds", "agent_port")]
)
def test_a_port_in_use_is_named(instance, link, name):
    port = getattr(instance, name)
    with bound(port), pytest.raises(InputError, match=f"port {port} .*instance:=N"):
        require_free_ports(instance, link)


def test_an_autopilot_that_is_there_already_stops_the_launch(instance):
    require_free_ports(instance, "mavlink")
    done = threading.Event()

    def beat():
        with bound() as sender:
            while not done.wait(0.02):
                sender.sendto(b"\xfd", (LOOPBACK, instance.bridge_port))

    autopilot = threading.Thread(target=beat)
    autopilot.start()
    try:
        with pytest.raises(InputError, match="real vehicle"):
            require_free_ports(instance, "mavlink")
    finally:
        done.set()
        autopilot.join()
