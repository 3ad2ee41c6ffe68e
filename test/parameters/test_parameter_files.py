from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fg_control.errors import InputError
from fg_control.parameters import catalog
from fg_control.parameters.declaration import Vector3, group, parameter
from fg_control.parameters.files import load, write_parameter_file
from fg_control.parameters.syntax import parse
from fg_control.parameters.values import flatten, updated


@dataclass(frozen=True)
class Range:
    low: float = parameter(0.0, "Low")
    high: float = parameter(1.0, "High")

    def __post_init__(self):
        if self.low >= self.high:
            raise InputError("low must be below high")


@dataclass(frozen=True)
class Control:
    gain: float = parameter(1.0, "Gain", above=0.0)
    label: str = parameter("", "Label")
    weights: Vector3 = parameter((1.0, 1.0, 1.0), "Weights")
    points: tuple[float, ...] = parameter((1.0,), "Points")
    axes: tuple[str, ...] = parameter(("x",), "Axes")
    range: Range = group(Range)


@dataclass(frozen=True)
class Estimation:
    window: int = parameter(10, "Window")


@pytest.fixture(autouse=True)
def small_catalog(monkeypatch):
    kinds = {"mpc": Control, "estimator": Estimation}
    monkeypatch.setattr(catalog, "node_parameters", lambda: kinds)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="params.yaml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def section(name, *lines):
    return f"{name}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


CLEAN = section("mpc", "gain: 0.001  # m/s²", "weights: [0.5, 2.0, 1.5]", "range:", "  high: 50.0")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "cp1252"),
        (CLEAN.replace("\n", "\r\n\r\n"), "utf-16"),
        (CLEAN.replace("  ", "\t").replace(": ", ":\t"), "utf-8"),
        (CLEAN.replace(" ", "\xa0"), "utf-8"),
        (CLEAN.replace("0.001", "1e-3").replace(".0", ""), "utf-8"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace("range:\n      ", "range."), "utf-8"),
        (f"%YAML 1.2\n---\n{CLEAN}---\n{section('mpc', 'use_sim_time: true')}", "utf-8"),
        (
            CLEAN + section("mpu", "gain2: 1", "gain2: [0,5, 1]") + section("mpc_2", "gain: 9"),
            "utf-8",
        ),
        (CLEAN + section("/camera/**", "exposure: 1") + section("/**", "window: 5"), "utf-8"),
        *(
            (CLEAN.replace("mpc", name), "utf-8")
            for name in ("/mpc", "/**", "/**/mpc", "/*/mpc", "/uav1/mpc", "/uav1/**")
        ),
    ],
)
def test_files_as_people_save_them_read_alike(saved, text, encoding):
    expected = Control(gain=0.001, weights=(0.5, 2.0, 1.5), range=Range(high=50.0))
    assert load(Control, "mpc", saved(text, encoding=encoding)) == expected


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (section("mpc", "label: a", "gian: 2"), 4, "gian: .*nearest is gain"),
        (section("mpc", "gain: -1"), 3, "gain: must be above 0"),
        (section("mpc", "gain: .nan"), 3, "gain: must be finite"),
        (section("mpc", "gain: yes"), 3, "gain: must be a number"),
        (section("mpc", "gain: '2.5'"), 3, "gain: .*leave out the quotes"),
        (section("mpc", "gain: 010"), 3, "gain: .*octal"),
        (section("mpc", "gain: 1,500"), 3, "gain: .*ambiguous"),
        (section("mpc", "gain:"), 3, "gain: has no value"),
        (section("mpc", "gain:2"), 3, "with the space"),
        (section("mpc", "weights: [1, 2]"), 3, "weights: must have 3 values"),
        (section("mpc", "weights: [0,5, 1]"), 3, "weights: .*decimal commas"),
        (section("mpc", "axes: [x, y]"), 3, "axes: .*quotes"),
        (section("mpc", "gain: 1", "gain: 2"), 4, "gain: is set twice, first in line 3"),
        (section("mpc", "range.low: 0", "range:", "  low: 0"), 5, "range.low: is set twice"),
        (section("mpc", "gain: 1") + section("/mpc", "gain: 2"), 6, "set twice"),
        (section("mpc", "range.low: 2", "gain: 1"), 3, "low must be below high"),
        (section("mpc", "gain: 1") + "\t\tlabel: a\n", 4, "tabs and spaces"),
        (section("mpc", "gain: 1", " label: a"), 4, "indentation"),
        (section("mpc", "weights: [1, 2", "gain: 1"), 4, "from line 3"),
        (section("mpc", "gain: &a 1", "range.high: *a"), 4, "aliases"),
        (section("mpc", "gain: \x07"), 3, "control character"),
        (section("/**", "use_sim_time: true", "windw: 2"), 4, "windw: .*nearest is window"),
        (section("/**/mpc", "window: 2"), 3, "window: no such parameter"),
        (section("estimater", "anything: 2"), 3, "nearest is estimator"),
        (section("/uav1/mcp", "gain: 2"), 3, "nearest is mpc"),
        (section("/a/mpc", "gain: 2") + section("/b/mpc", "gain: 3"), 6, r"\(/a, /b\)"),
        ("mpc:\n  gain: 2\n", 2, "outside any ros__parameters"),
        ("mpc:\n  ros_parameters:\n    gain: 2\n", 2, "should be ros__parameters"),
        ("ros__parameters:\n  gain: 2\n", 1, "node's name"),
        ("- 1\n", 1, "outside any ros__parameters"),
    ],
)
def test_a_refusal_names_file_line_and_cause(saved, text, line, cause):
    with pytest.raises(InputError, match=rf"params\.yaml, line {line}: .*{cause}"):
        load(Control, "mpc", saved(text))


@pytest.mark.parametrize("text", ["", "# nothing yet\n", section("mpc", "# gain: 2"), "mpc:\n"])
def test_an_empty_file_leaves_the_defaults(saved, text):
    assert load(Control, "mpc", saved(text)) == Control()


def test_later_files_win_and_are_checked_together(saved):
    first = saved(section("mpc", "gain: 2", "label: a", "range.low: 5"), "first.yaml")
    second = saved(section("/uav1/mpc", "gain: 3", "range.high: 6", "points: []"), "second.yaml")
    expected = Control(gain=3.0, label="a", points=(), range=Range(5.0, 6.0))
    assert load(Control, "mpc", first, second) == expected


def test_a_section_that_misses_the_namespace_is_pointed_out(saved, caplog):
    path = saved(section("/**", "label: a") + section("mpc", "gain: 2"))
    assert load(Control, "/uav1/mpc", path) == Control(label="a")
    assert "section mpc does not apply to the node /uav1/mpc" in caplog.text


def test_sections_reach_the_same_nodes_as_in_ros(saved, read_with_ros):
    path = saved(
        section("mpc", "gain: 2.0", "label: root")
        + section("/**", "gain: 3.0")
        + section("/**/mpc", "range.high: 4.0")
        + section("/*/mpc", "range.low: 1e-3")
        + section("/a/**", "points: [5.0, 6.0]")
        + "a:\n  b:\n    mpc:\n      ros__parameters:\n        gain: 7.0\n"
    )
    names = ["/mpc", "/a/mpc", "/a/b/mpc", "/c/mpc", "/a/renamed"]
    ours = [load(Control, name, path) for name in names]
    assert ours == [updated(Control(), found) for found in read_with_ros(path, *names)]
    assert len(set(ours)) == len(names)


def test_what_we_write_reads_back_here_and_in_ros(tmp_path, read_with_ros):
    shared = [1, 1e-7, np.float64(1e22)]
    changes = {
        "gain": np.float64(5e-5),
        "label": 'it\'s: "#1"\t$HOME é\n' + "long words " * 30,
        "weights": shared,
        "points": (),
        "axes": ("y", "n", "1e3", "null", "", "0,5"),
    }
    path = tmp_path / "written.yaml"
    write_parameter_file(path, {"mpc": changes, "other": {"a": shared}, "estimator": {}})
    expected = updated(Control(), changes)
    assert load(Control, "mpc", path) == expected
    assert updated(Control(), *read_with_ros(path, "/mpc")) == expected
    assert {each.name: each.value for each in parse(path) if each.section == "other"} == {
        "a": shared
    }

    write_parameter_file(path, {})
    assert read_with_ros(path, "/mpc") == [{}]


def test_a_failed_write_is_named_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="folder: cannot be written"):
        write_parameter_file(tmp_path / "folder", {"mpc": {"gain": 1.0}})
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


@given(label=st.text(), points=st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_any_value_survives_a_file(tmp_path_factory, label, points):
    path = tmp_path_factory.getbasetemp() / "round_trip.yaml"
    params = Control(label=label, points=tuple(points))
    write_parameter_file(path, {"mpc": flatten(params)})
    assert load(Control, "mpc", path) == params


@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 5),
    st.text("\t\n :,-[]{}\"'#&*!|>?%\\/0e.", max_size=4),
)
def test_a_damaged_file_is_read_or_refused_by_line(tmp_path_factory, start, length, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_text(CLEAN[:start] + damage + CLEAN[start + length :], encoding="utf-8")
    try:
        assert isinstance(load(Control, "mpc", path), Control)
    except InputError as error:
        assert str(error).startswith(f"{path}, line ")
