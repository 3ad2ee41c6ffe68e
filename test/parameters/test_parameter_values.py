import array
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fg_control.errors import InputError
from fg_control.parameters import spelling, values
from fg_control.parameters.declaration import Vector3, group, named_groups, parameter


@dataclass(frozen=True)
class Limits:
    low: float = parameter(0.1, "Least thrust", minimum=0.0)
    high: float = parameter(0.9, "Most thrust", maximum=1.0)

    def __post_init__(self):
        if self.low >= self.high:
            raise InputError("low must be below high")


@dataclass(frozen=True)
class Source:
    topic: str = parameter("", "Topic")
    noise_m: float = parameter(0.1, "Noise", unit="m", above=0.0)


@dataclass(frozen=True)
class Example:
    rate_hz: float = parameter(100.0, "Rate", unit="Hz", above=0.0)
    steps: int = parameter(20, "Steps", minimum=2, maximum=200, read_only=True)
    enabled: bool = parameter(True, "Switch")
    loss: str = parameter("huber", "Loss", choices=("huber", "cauchy"))
    weights: Vector3 = parameter((1.0, 1.0, 1.0), "Weights", minimum=0.0)
    points: tuple[float, ...] = parameter((1.0,), "Points")
    limits: Limits = group(Limits)
    sources: dict[str, Source] = named_groups(Source, "Sources", main=Source(topic="odometry"))


def test_names_are_dotted_and_in_declared_order():
    flat = values.flatten(Example())
    assert list(flat)[-4:] == [
        "limits.low",
        "limits.high",
        "sources.main.topic",
        "sources.main.noise_m",
    ]
    assert values.look_up(Example, "steps")[1].read_only
    assert values.updated(Example(), flat) == Example()


@pytest.mark.parametrize(
    ("name", "given_value", "stored"),
    [
        ("rate_hz", 50, 50.0),
        ("rate_hz", np.float32(0.5), 0.5),
        ("rate_hz", "0,5", 0.5),
        ("rate_hz", "0,125", 0.125),
        ("steps", 30.0, 30),
        ("enabled", np.False_, False),
        ("weights", [1, 2.5, np.int64(3)], (1.0, 2.5, 3.0)),
        ("weights", array.array("q", [1, 2, 3]), (1.0, 2.0, 3.0)),
        ("points", [], ()),
        ("points", [""], ()),
        ("points", None, ()),
    ],
)
def test_a_value_is_stored_as_its_declared_type(name, given_value, stored):
    assert repr(getattr(values.updated(Example(), {name: given_value}), name)) == repr(stored)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("rate_hz", 0, "above 0 Hz"),
        ("rate_hz", float("nan"), "finite"),
        ("rate_hz", float("inf"), "finite"),
        ("rate_hz", 10**400, "too large"),
        ("rate_hz", True, "a number, not true"),
        ("rate_hz", "fast", "not the text 'fast'"),
        ("rate_hz", "1,000", "ambiguous"),
        ("rate_hz", None, "no value"),
        ("rate_hz", [1.0], "a number"),
        ("steps", 2.5, "whole number"),
        ("steps", 1, "at least 2"),
        ("steps", 201, "at most 200"),
        ("enabled", 1, "true or false"),
        ("loss", "cauchi", "nearest is cauchy"),
        ("weights", [1.0, 2.0], "3 values, not 2"),
        ("weights", 1.0, "list of 3"),
        ("weights", [1.0, -1.0, 1.0], "at least 0"),
        ("weights", [1.0, True, 1.0], "a number"),
        ("points", [[1.0, 2.0]], "flat list"),
        ("sources.main.topic", True, "quotes"),
        ("limits", 1.0, "is a group"),
        ("rate", 1.0, "nearest is rate_hz"),
        ("limts.low", 0.2, "nearest is limits.low"),
        ("high", 0.2, "nearest is limits.high"),
        ("sources.gps.noise", 1.0, "nearest is sources.gps.noise_m"),
        ("sources.noise_m", 1.0, "nearest is sources.<name>.noise_m"),
        ("sources.<name>.noise_m", 1.0, "replace <name>"),
    ],
)
def test_a_refusal_names_the_key_and_the_cause(name, value, cause):
    with pytest.raises(InputError, match=f"^{name}: .*{cause}"):
        values.updated(Example(), {name: value})


def test_a_rule_across_keys_sees_all_changes_at_once():
    assert values.updated(Example(), {"limits.low": 0.95, "limits.high": 1}).limits.low == 0.95
    with pytest.raises(InputError, match="limits: low must be below high"):
        values.updated(Example(), {"limits.low": 0.95})


def test_a_new_name_adds_a_group_and_leaves_the_original_alone():
    original = Example()
    changed = values.updated(original, {"sources.gps.noise_m": 2, "sources.main.noise_m": 3})
    assert changed.sources == {"main": Source("odometry", 3.0), "gps": Source("", 2.0)}
    assert original == Example()


@given(
    st.sampled_from(list(values.flatten(Example()))) | st.text(),
    st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists),
)
def test_any_change_is_either_refused_or_leaves_valid_parameters(name, value):
    try:
        changed = values.updated(Example(), {name: value})
    except InputError as error:
        assert name.partition(".")[0] in str(error)
    else:
        assert values.updated(Example(), values.flatten(changed)) == changed


def test_slips_are_told_from_the_names_of_others():
    known = ["params", "address", "namespace", "use_sim_time"]
    names = ["params", "param", "adress", "use_simtime", "camera", "ros_namespace_of_camera"]
    meant = {"param": "params", "adress": "address", "use_simtime": "use_sim_time"}
    assert spelling.slips(names, known) == meant
