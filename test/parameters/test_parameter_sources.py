"""The forms of `params`, and the modules that add factors."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.factor_modules import declare_factor_modules, run_factor_modules
from fg_control.parameters.files import load, parameters_of
from fg_control.parameters.sources import find_parameter_file, layers_of, shipped_configurations


def mpc(params):
    return parameters_of(MpcParameters, "mpc", params)


@pytest.mark.parametrize(
    "params",
    [
        {"vehicle.hover_thrust": 0.4},
        {"vehicle": {"hover_thrust": np.float64(0.4)}},
        {"mpc.vehicle.hover_thrust": 0.4, "estimator.window.states": 5},
        {"/**/mpc": {"ros__parameters": {"vehicle": {"hover_thrust": 0.4}}}},
        {"/**/mpc": {"vehicle.hover_thrust": 0.4}},
        {"/uav1": {"mpc": {"ros__parameters": {"vehicle.hover_thrust": 0.4}}}},
        ({"vehicle.hover_thrust": 0.6}, {"vehicle.hover_thrust": 0.4}),
    ],
)
def test_the_forms_of_a_mapping_mean_the_same(params):
    assert mpc(params).vehicle.hover_thrust == 0.4


def test_later_layers_win_and_none_gives_the_defaults():
    assert mpc(None) == mpc([]) == mpc({}) == mpc(MpcParameters()) == MpcParameters()
    assert mpc(["robot", {"vehicle.hover_thrust": 0.4}]).vehicle.hover_thrust == 0.4
    assert mpc([{"vehicle.hover_thrust": 0.4}, "robot"]).vehicle.hover_thrust == 0.5


def test_without_a_node_a_key_goes_to_those_that_have_it():
    layers = layers_of({"vehicle.hover_thrust": 0.4, "window.states": 5})
    assert load(MpcParameters, "mpc", *layers).vehicle.hover_thrust == 0.4
    assert load(EstimatorParameters, "estimator", *layers).window.states == 5


def circular():
    mapping = {}
    mapping["vehicle"] = mapping
    return mapping


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        (5, "not int"),
        ([["robot"]], "not list"),
        ({1: 2}, "a key must be text"),
        ({"vehicle.hover_thrus": 0.4}, "params: .*nearest is vehicle.hover_thrust"),
        ({"window.states": 5}, "belongs to estimator"),
        ({"vehicle.hover_thrust": 0.4, "vehicle": {"hover_thrust": 0.5}}, "is set twice"),
        ({"rate_hz": 10**5000}, "too large"),
        ({"reference.kind": 10**5000}, "must be text"),
        (circular(), "limit of 32 levels"),
        ("robt", "no such file or shipped configuration; the nearest is robot"),
        ("elsewhere/robot.yaml", "no such file; the shipped configuration is called robot"),
        ("absent.yaml", "absent.yaml: cannot be read"),
        ("a\0b.yaml", "zero byte"),
        ("", "cannot be read|no such file"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isprintable() else "",
)
def test_what_is_no_params_is_named(params, cause):
    with pytest.raises(InputError, match=cause):
        mpc(params)


def test_a_file_of_the_user_s_wins_over_a_shipped_name_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("robot").touch()
    Path("euroc").mkdir()
    assert find_parameter_file("robot") == Path("robot")
    assert find_parameter_file("~/robot") == tmp_path / "robot"
    assert find_parameter_file("euroc") == shipped_configurations()["euroc"]


@dataclass(frozen=True)
class Extensible:
    factor_modules: tuple[str, ...] = declare_factor_modules("extend")


def test_a_module_s_path_starts_at_the_file_that_names_it(tmp_path):
    (tmp_path / "mine.py").write_text("def extend(target):\n    target.append(1)\n")
    path = tmp_path / "params.yaml"
    path.write_text("own:\n  ros__parameters:\n    factor_modules: [mine.py, a.b]\n")
    modules = load(Extensible, "own", path).factor_modules
    assert modules == (str(tmp_path / "mine.py"), "a.b")
    run_factor_modules(modules[:1], "extend", target := [])
    assert target == [1]
    given = {"factor_modules": [tmp_path / "mine.py"]}
    assert parameters_of(Extensible, "own", given).factor_modules == modules[:1]


def test_a_module_can_be_imported_by_name_or_define_a_dataclass(tmp_path, monkeypatch):
    text = (
        "from __future__ import annotations\nimport dataclasses\n"
        "@dataclasses.dataclass\nclass Beacon:\n    x: float\n"
        "def extend(target):\n    target.append(lambda: dataclasses.asdict(Beacon(2.0)))\n"
    )
    (tmp_path / "beacons_of_this_test.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    modules = ["beacons_of_this_test", str(tmp_path / "beacons_of_this_test.py")]
    run_factor_modules(modules, "extend", target := [])
    assert [later() for later in target] == [{"x": 2.0}] * 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "no such file"),
        ("extend = 1", "has no function extend"),
        ("def extend(:", r"SyntaxError: .*mine\.py, line 1\)$"),
        ("import json\ndef extend(target):\n    json.loads('')", r"JSONDecodeError.*mine\.py:3\)"),
        ("import sys\nsys.exit(0)", r"SystemExit: 0 \(.*mine\.py:2\)"),
    ],
)
def test_a_module_that_fails_is_named_with_its_line(tmp_path, text, cause):
    if text:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(InputError, match=rf"factor_modules: .*mine\.py: .*{cause}"):
        run_factor_modules([str(tmp_path / "mine.py")], "extend", None)


def test_a_module_that_is_not_there_is_named():
    with pytest.raises(InputError, match=r"No module named 'absent_module'$"):
        run_factor_modules(["absent_module"], "extend", None)
