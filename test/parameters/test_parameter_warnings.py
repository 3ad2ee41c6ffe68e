"""No setting is ignored in silence, and none that works is warned of."""

import itertools
import json

import numpy as np
import pytest
import yaml

import fg_control as fg
from fg_control.errors import InputError
from fg_control.parameters.catalog import node_parameters
from fg_control.parameters.effects import revised, warn_unused
from fg_control.parameters.files import load, parameters_of, write_parameter_file
from fg_control.parameters.sources import shipped_configurations
from fg_control.parameters.values import flatten
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.shipped import FOLDER, shipped_scenarios

NODES = node_parameters()
WALL = {"position_m": [5.0, 1.5, 2.0], "size_m": [0.5, 6.0, 4.0]}


def loaded(node, *layers):
    warnings = []
    return parameters_of(NODES[node], node, list(layers), warnings.append), warnings


@pytest.fixture
def saved(tmp_path):
    def save(**sections):
        path = tmp_path / "params.yaml"
        document = {name: {"ros__parameters": own} for name, own in sections.items()}
        path.write_text(
            yaml.safe_dump(json.loads(json.dumps(document)), allow_unicode=True), "utf-8"
        )
        return path

    return save


@pytest.mark.parametrize(
    ("node", "key", "value", "others", "need"),
    [
        ("mpc", "geofence.radius_m", 2.0, {"geofence.shape": "box"}, "shape is sphere"),
        ("mpc", "geofence.radius_m", 5.0, {"geofence.shape": "box"}, "shape is sphere"),
        ("mpc", "geofence.ceiling_m", 2.0, {"geofence.shape": "none"}, "shape is box or sphere"),
        ("mpc", "geofence.centre_m", [1, 2, 0], {}, "shape is box or sphere"),
        ("mpc", "geofence.shape", "box", {"barrier.enabled": False}, "barrier.enabled is on"),
        ("mpc", "obstacles.a.yaw_rad", 1.0, {}, "shape is box"),
        ("mpc", "reference.circle_radius_m", 2.0, {"reference.kind": "line"}, "kind is circle"),
        ("mpc", "reference.goal_m", [1, 2, 3], {}, "kind is goal"),
        ("mpc", "planner.margin_m", 1.0, {"planner.enabled": False}, "enabled is on"),
        ("estimator", "sources.odometry.position_drift", 1.0, {}, "relative is on"),
        (
            "estimator",
            "sources.gps.orientation_noise_rad",
            0.1,
            {"sources.gps.type": "gnss"},
            "one of roll pitch yaw is fused",
        ),
        ("estimator", "gnss_origin", [1, 2, 3], {}, "a source has the type gnss"),
        ("simulator", "clutter.width_m", 3.0, {}, "count is above 0"),
        ("simulator", "obstacles.a.speed_m_s", 3.0, {}, "motion is ellipse or thrown"),
        ("px4_bridge", "dds.namespace", "/px4_1", {}, "link is dds"),
    ],
)
def test_a_key_without_effect_is_named_with_what_it_needs(saved, node, key, value, others, need):
    path = saved(**{node: {key: value, **others}})
    (warning,) = loaded(node, path)[1]
    assert warning.startswith(f"{path}, line ")
    assert warning.endswith(f": {key}: has no effect unless {need}")


def test_a_fence_without_shape_is_flown_as_a_box(saved, caplog):
    path = saved(mpc={"geofence": {"size_m": [8.0, 6.0], "ceiling_m": 1.5}})
    flight = fg.fly("line", [path, {"scenario.duration_s": 7.0, "scenario.max_error_m": 20.0}])
    (warning,) = caplog.messages
    assert "geofence.size_m: shape is not set, so this is taken as shape: box" in warning
    x_m, _, z_m = flight.truth.positions_m.max(axis=0)
    assert 3.5 < x_m < 4.0 and 1.0 < z_m < 1.5


def test_a_ceiling_alone_holds_and_brings_no_walls(caplog):
    flight = fg.fly("line", {"geofence.ceiling_m": 1.5})
    assert "geofence.ceiling_m: shape is not set" in caplog.text
    x_m, _, z_m = flight.truth.positions_m.max(axis=0)
    assert x_m > 9.9 and 1.0 < z_m < 1.5


@pytest.mark.parametrize("node", ["mpc", "simulator"])
def test_a_wall_given_by_its_size_is_not_flown_through(saved, caplog, node):
    path = saved(**{node: {"obstacles": {"wall": WALL}}})
    flight = fg.fly("line", [path, {"scenario.duration_s": 7.0, "scenario.max_error_m": 20.0}])
    assert sum("obstacles.wall.size_m: shape is not set" in each for each in caplog.messages) == 1
    beyond_m = np.abs(flight.truth.positions_m - WALL["position_m"]) - np.divide(WALL["size_m"], 2)
    assert 0.25 < np.linalg.norm(beyond_m.clip(min=0), axis=1).min() < 1.5


def test_a_radius_makes_a_sphere_and_a_floor_alone_no_ceiling():
    assert loaded("mpc", {"geofence.radius_m": 3.0})[0].geofence.shape == "sphere"
    fence = loaded("mpc", {"geofence.floor_m": 20.0})[0].geofence
    assert (fence.shape, fence.floor_m) == ("box", 20.0)
    assert min(fence.ceiling_m, *fence.size_m) > 1e7


def test_a_shape_from_any_layer_is_kept():
    params, warnings = loaded("mpc", {"geofence.shape": "none"}, {"geofence.size_m": [8, 6]})
    assert params.geofence.shape == "none"
    assert warnings == ["params: geofence.size_m: has no effect unless shape is box"]


def test_what_a_later_layer_switches_off_is_no_mistake():
    circle = {"reference": {"kind": "circle", "circle_radius_m": 3.0, "goal_m": [1, 1, 1]}}
    (warning,) = loaded("mpc", circle, {"reference.kind": "hover"})[1]
    assert "reference.goal_m" in warning and "circle" not in warning


def test_positions_may_be_utm_coordinates():
    place = [465000.0, 5249000.0, 0.0]
    given = {"geofence": {"shape": "box", "centre_m": place}, "obstacles.a.position_m": place}
    params, warnings = loaded("mpc", given)
    assert list(params.geofence.centre_m) == list(params.obstacles["a"].position_m) == place
    assert not warnings


def test_angles_that_look_like_degrees_are_pointed_out():
    params, (warning,) = loaded("mpc", {"obstacles.a": {"shape": "box", "yaw_rad": 90}})
    assert params.obstacles["a"].yaw_rad == 90
    assert warning.endswith("a.yaw_rad: 90 is taken in radians; for 90 degrees, write 1.571")
    assert "degrees" in loaded("estimator", {"sources.odometry.orientation_noise_rad": 2})[1][0]
    with pytest.raises(InputError, match=r"tilt_rad: .*in degrees, write 0\.5236"):
        loaded("mpc", {"limits.tilt_rad": 30})
    path = {"reference.kind": "waypoints"}
    assert loaded("mpc", path | {"reference.waypoint_yaws_rad": [0, 90, 180, 270, 0]})[1]
    assert not loaded("mpc", path | {"reference.waypoint_yaws_rad": [0, 3, 6, 9, 12]})[1]


@pytest.mark.parametrize(
    ("section", "keys", "advice"),
    [
        ("fg_control", {"vehicle.hover_thrust": 0.5}, "put its keys under mpc"),
        ("fg_control", {"mpc": {"rate_hz": 50}}, "the nodes are estimator, mpc"),
        ("camera", {"exposure": 5}, "the nodes are estimator, mpc"),
    ],
)
def test_a_section_that_no_node_reads_is_named_once(saved, caplog, section, keys, advice):
    load_scenario("hover", saved(**{section: keys}))
    (warning,) = caplog.messages
    assert f"section {section} has no effect" in warning and advice in warning


def test_a_node_leaves_the_sections_of_other_programs_and_vehicles_alone(saved, caplog):
    own = {"rate_hz": 50}
    path = saved(**{"camera": {"exposure": 5}, "/a/mpc": own, "/b/mpc": own})
    assert load(NODES["mpc"], "/a/mpc", path).rate_hz == 50
    assert not caplog.messages
    load(NODES["mpc"], "mpc", saved(**{"mpc": own, "/b/mpc": own}))
    assert "section /b/mpc does not apply" in caplog.text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"obstacles": {"Säule": {"radius_m": 1}}}, "replace Säule with a name made of a to z"),
        ({"obstacles": {"my table": {"radius_m": 1}}}, "replace my table with a name made of"),
        ({"wind": {"gust_m_s": 1}}, "wind.gust_m_s: no such parameter .* belongs to simulator"),
    ],
)
def test_a_refusal_gives_the_rule_for_names_or_the_node_that_has_the_key(saved, keys, cause):
    with pytest.raises(InputError, match=cause):
        loaded("mpc", saved(mpc=keys))


def test_no_shipped_file_warns_alone_or_as_it_is_combined(checkout):
    configs = shipped_configurations()
    scenarios = list(shipped_scenarios().values())
    worlds = list((checkout / "fg_control/simulation/gazebo/worlds").glob("*.yaml"))
    stored = list((checkout / "test/parameters/stored").glob("*.yaml"))
    plants = list((FOLDER / "plants").glob("*.yaml"))
    stacks = [[path] for path in (*configs.values(), *stored, *scenarios)]
    stacks += [["euroc", "relative_odometry"], ["x500", *worlds, scenarios[0], "x500_gnss"]]
    stacks += [[plant, scenarios[0], "sim"] for plant in plants]
    for stack, node in itertools.product(stacks, NODES):
        assert loaded(node, *stack)[1] == [], stack


def test_a_dump_of_the_first_release_stays_without_a_fence(checkout, tmp_path):
    text = (checkout / "test/parameters/stored/0.1.0.yaml").read_text()
    (tmp_path / "dump.yaml").write_text(text.replace("[10.0, 10.0]", "[8.0, 6.0]"))
    params, (warning,) = loaded("mpc", tmp_path / "dump.yaml")
    assert params.geofence.shape == "none"
    assert warning.endswith("geofence.size_m: has no effect unless shape is box")


def test_the_file_for_the_nodes_repeats_no_warning_until_it_is_edited(tmp_path, caplog):
    given = {"geofence.size_m": [8, 6], "reference.goal_m": [1, 2, 3], "initial_yaw_rad": 90}
    scenario, path = load_scenario("hover", given), tmp_path / "nodes.yaml"
    assert len(caplog.messages) == 3
    scenario.write_parameters(path)
    assert loaded("mpc", path) == (scenario.mpc, [])
    assert loaded("simulator", path) == (scenario.simulator, [])
    path.write_text(path.read_text().replace("[1.0, 2.0, 3.0]", "[1.0, 2.0, 4.0]"))
    assert "reference.goal_m: has no effect" in loaded("mpc", path)[1][0]


@pytest.mark.parametrize("node", NODES)
def test_a_dump_of_the_defaults_is_silent(tmp_path, node):
    write_parameter_file(tmp_path / "dump.yaml", {node: flatten(NODES[node]())})
    assert loaded(node, tmp_path / "dump.yaml") == (NODES[node](), [])


def test_in_flight_a_new_wall_is_a_box_but_no_fence_springs_up():
    warnings = []
    changes = {"geofence.size_m": [8, 6], "obstacles.wall.size_m": [1, 2, 3]}
    params = revised(NODES["mpc"](), changes, warnings.append)
    assert (params.geofence.shape, params.obstacles["wall"].shape) == ("none", "box")
    assert warnings[1] == "geofence.size_m: has no effect unless shape is box"


def test_many_alike_make_one_warning():
    (warning,) = loaded("mpc", {f"obstacles.w{index}": WALL for index in range(100)})[1]
    assert "obstacles.w11.size_m and 88 more: shape is not set" in warning


def test_what_a_plant_ignores_is_named(caplog):
    params, _ = loaded("simulator", {"mass_kg": 1, "thrust.idle": 0.2, "thrust.gain": 2})
    warn_unused(params, ["mass_kg", "thrust.idle", "rate_loop"], "with this plant")
    assert caplog.messages == ["mass_kg, thrust.idle: has no effect with this plant"]


def test_the_python_objects_warn_too(caplog):
    fg.Controller({"geofence": {"shape": "box", "radius_m": 2.0}, "planner.enabled": False})
    fg.Estimator({"sources.odometry.position_drift": 0.1})
    named = [text.split(": ")[1] for text in caplog.messages]
    assert named == ["geofence.radius_m", "sources.odometry.position_drift"]


def test_the_controller_warns_of_what_is_set_in_flight(caplog):
    fg.Controller({"planner.enabled": False}).set_parameters({"reference": {"laps": 5}})
    assert caplog.messages == [
        "reference.laps: has no effect unless kind is circle or figure_eight"
    ]
