"""The worlds as Gazebo's own parser, libsdformat, reads them."""

import ctypes.util
import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.parameters.files import load
from fg_control.simulation.gazebo.world import FOLDER, shipped_worlds

PX4_SYSTEMS = {
    "Physics": "physics",
    "UserCommands": "user-commands",
    "SceneBroadcaster": "scene-broadcaster",
    "Contact": "contact",
    "Imu": "imu",
    "AirPressure": "air-pressure",
    "Magnetometer": "magnetometer",
    "NavSat": "navsat",
}
# What `gz sdf --check` and `gz sdf --print` call, without their Ruby.
CALL = """
import ctypes, os, sys
library, path = ctypes.CDLL(sys.argv[1]), os.fsencode(sys.argv[2])
sys.exit(library.cmdCheck(path) or library.cmdPrint(path, 0, 0, ctypes.c_float(0), 0, 0, 0))
"""


@pytest.fixture(scope="module")
def sdformat():
    found = (ctypes.util.find_library(f"sdformat{version}") for version in (12, 13, 14, 15))
    library = next(filter(None, found), None)
    if library is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("libsdformat is not installed (on Debian 12: apt install libsdformat12-12)")
    return library


@pytest.fixture
def parse(sdformat, computer):
    def parsed(path=computer.folder / "world.sdf"):
        answer = subprocess.run(
            [sys.executable, "-I", "-c", CALL, sdformat, path],
            env={**os.environ, "SDF_PATH": str(computer.models), "HOME": str(computer.root)},
            capture_output=True,
            text=True,
            check=False,
        )
        if answer.returncode or answer.stderr:
            raise ValueError(answer.stderr)
        return ElementTree.fromstring(answer.stdout[answer.stdout.index("<sdf") :]).find("world")

    return parsed


def numbers(parent, path):
    return [float(word) for word in parent.findtext(path).split()]


def assert_fit_for_px4(world):
    plugins = sorted((each.get("name"), each.get("filename")) for each in world.findall("plugin"))
    assert plugins == sorted(
        (f"gz::sim::systems::{name}", f"gz-sim-{file}-system") for name, file in PX4_SYSTEMS.items()
    )
    origin = world.find("spherical_coordinates")
    assert origin.findtext("surface_model") == "EARTH_WGS84"
    assert origin.findtext("world_frame_orientation") == "ENU"
    assert numbers(origin, "latitude_deg") == pytest.approx([47.398], abs=1e-3)
    assert numbers(origin, "longitude_deg") == pytest.approx([8.546], abs=1e-3)
    assert numbers(world, "physics/max_step_size") == pytest.approx([0.004])


@pytest.mark.parametrize(
    ("old", "new"), [("<link ", "<lank "), ("0 0 -9.80665", "down"), ('"sun"', '"ground"')]
)
def test_the_parser_refuses_a_spoiled_world(parse, computer, old, new):
    text = (FOLDER / "empty.sdf").read_text().replace(old, new)
    with pytest.raises(ValueError, match=r"Error|Warning"):
        parse(computer.write("spoiled.sdf", text))


def test_the_empty_world_serves_px4_as_it_is(parse):
    assert_fit_for_px4(parse(FOLDER / "empty.sdf"))


@pytest.mark.parametrize("name", shipped_worlds())
def test_a_shipped_world_has_what_px4_needs_and_a_vehicle_that_reports_its_pose(
    parse, computer, name
):
    computer.plan(world=name, instance="2", real_time_factor="0.5")
    world = parse()
    assert_fit_for_px4(world)
    assert numbers(world, "physics/real_time_factor") == [0.5]
    assert world.find("model[@name='ground']/link/collision/geometry/plane") is not None
    odometry = world.find("model[@name='x500_2']/plugin")
    assert odometry.get("name") == "gz::sim::systems::OdometryPublisher"
    assert odometry.findtext("dimensions") == "3"


def test_gazebo_and_the_mpc_take_each_obstacle_from_one_description(parse, computer):
    moved = "mpc: {ros__parameters: {obstacles: {ball: {position_m: [1.0, -4.0, 2.5]}}}}"
    computer.plan(world="obstacles", params=computer.write("moved.yaml", moved))
    world = parse()
    known = load(MpcParameters, "/mpc", computer.folder / "parameters.yaml").obstacles
    models = {name: world.find(f"model[@name='obstacle_{name}']") for name in known}
    assert len(world.findall("model")) == len(known) + 2
    assert all(model.findtext("static") == "true" for model in models.values())

    assert known["ball"].position_m == (1.0, -4.0, 2.5)
    assert numbers(models["ball"], "pose") == [1, -4, 2.5, 0, 0, 0]
    wall, pillar = known["wall"], known["pillar"]
    assert numbers(models["wall"], "pose") == pytest.approx([*wall.position_m, 0, 0, wall.yaw_rad])
    assert numbers(models["pillar"], "pose")[:3] == pytest.approx([*pillar.position_m[:2], 5])
    for part in ("collision", "visual"):
        for name, path, expected in (
            ("ball", "sphere/radius", [known["ball"].radius_m]),
            ("wall", "box/size", wall.size_m),
            ("pillar", "cylinder/radius", [pillar.radius_m]),
            ("pillar", "cylinder/length", [10]),
        ):
            assert numbers(models[name], f"link/{part}/geometry/{path}") == pytest.approx(expected)


@pytest.mark.parametrize(("scenario", "count"), [("static_obstacle", 1), ("cluttered", 20)])
def test_a_scenario_s_obstacles_are_built_and_made_known(parse, computer, scenario, count):
    computer.plan(scenario=scenario)
    world = parse()
    known = load(MpcParameters, "/mpc", computer.folder / "parameters.yaml").obstacles
    assert len(known) == count
    for name, shape in known.items():
        pose = numbers(world, f"model[@name='obstacle_{name}']/pose")
        assert pose[:2] == pytest.approx(shape.position_m[:2], abs=1e-4)


def test_two_obstacles_of_one_name_are_both_kept(computer):
    own = "mpc: {ros__parameters: {obstacles: {sphere: {position_m: [2.0, 3.0, 2.0]}}}}"
    computer.plan(scenario="static_obstacle", params=computer.write("own.yaml", own))
    known = load(MpcParameters, "/mpc", computer.folder / "parameters.yaml").obstacles
    assert {shape.position_m for shape in known.values()} == {(2, 3, 2), (5, 0, 2)}


def test_an_own_world_is_completed_and_left_unchanged(parse, computer):
    text = """﻿<?xml version="1.0" encoding="UTF-8"?>
        <sdf version="1.9"><world name="barn">
          <plugin filename="gz-sim-imu-system" name="gz::sim::systems::Imu"/>
        </world></sdf>"""
    path = computer.root / "my worlds" / "bärn & co.sdf"
    computer.write(path, text)
    beside = "mpc: {ros__parameters: {obstacles: {bale: {position_m: [4.0, 0.0, 1.0]}}}}"
    computer.write(path.with_suffix(".yaml"), beside)
    programs = {each.name: each for each in computer.plan(world=str(path)).programs}
    world = parse()
    assert_fit_for_px4(world)
    assert world.find("model[@name='obstacle_bale']") is not None
    assert programs["px4"].environment["PX4_GZ_WORLD"] == "barn"
    assert str(path.parent) in programs["gazebo"].environment["GZ_SIM_RESOURCE_PATH"].split(":")
    assert path.read_text(encoding="utf-8") == text


def test_an_own_world_keeps_its_origin_its_systems_and_its_prefixes(computer):
    text = """<sdf version="1.9"><world name="w"><gz:policies/>
        <plugin filename="old" name="ignition::gazebo::systems::Physics"/>
        <spherical_coordinates><latitude_deg>-33.9</latitude_deg></spherical_coordinates>
        </world></sdf>"""
    computer.plan(world=computer.write("own.sdf", text))
    written = (computer.folder / "world.sdf").read_text()
    assert written.count("::Physics") == written.count("<latitude_deg>") == 1
    assert "-33.9" in written
    assert "<gz:policies" in written


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "XML is broken"),
        ('<sdf><world name="w"></sdf>', "mismatched tag: line 1"),
        ('<sdf><model name="m"/></sdf>', "one <world> in its <sdf>, but has 0"),
        ('<sdf><world name="my world"/></sdf>', "'my world' will not do"),
        ('<sdf><world name="w"><model name="x500_0"/></world></sdf>', "has a model x500_0"),
    ],
)
def test_a_world_that_cannot_serve_is_refused_by_name(computer, text, cause):
    with pytest.raises(InputError, match=f"bad.sdf: .*{cause}"):
        computer.plan(world=computer.write("bad.sdf", text))


@pytest.mark.parametrize(
    ("obstacle", "cause"),
    [
        ("{position_m: [0.5, 0.0, 0.5]}", "rock stands where the vehicle starts"),
        ("{position_m: [5.0, 0.0, 2.0], velocity_m_s: [1.0, 0.0, 0.0]}", "rock of mpc moves"),
    ],
)
def test_an_obstacle_that_gazebo_cannot_show_is_refused(computer, obstacle, cause):
    text = f"mpc: {{ros__parameters: {{obstacles: {{rock: {obstacle}}}}}}}"
    with pytest.raises(InputError, match=cause):
        computer.plan(params=computer.write("rock.yaml", text))
