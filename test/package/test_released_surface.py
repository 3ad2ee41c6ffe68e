"""All that a release made public is still there."""

import json
from pathlib import Path

import pytest
import surface

from fg_control.parameters.catalog import node_parameters
from fg_control.parameters.checking import ValueType, checked
from fg_control.parameters.values import look_up

RELEASES = sorted(Path(__file__).with_name("released").glob("*.txt"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)


def stored(release, part):
    pairs = (line.split(": ", 1) for line in release.read_text("utf-8").splitlines())
    lines = {line for name, line in pairs if name == part.__name__}
    assert lines
    return lines


@each_release
@pytest.mark.parametrize("part", surface.PARTS[:-1], ids=lambda part: part.__name__)
def test_nothing_has_gone_or_changed(release, part):
    if part is surface.topics:
        pytest.importorskip("rclpy")
    assert sorted(stored(release, part) - set(part())) == []


@each_release
def test_each_parameter_has_its_type_and_takes_what_it_took(release):
    now = {tuple(line.split()[:2]): line.split()[2:4] for line in surface.parameters()}
    for line in stored(release, surface.parameters):
        node, name, shape, change, values = line.split(maxsplit=4)
        assert now[node, name] in ([shape, change], [shape, "live"]), name
        value_type, declaration = look_up(node_parameters()[node], name)
        for value in json.loads(values):
            checked(name, value, ValueType(value_type.element), declaration)


def test_the_public_modules_import_as_modules():
    import fg_control.factors
    from fg_control.sets import Ball

    assert fg_control.factors.prior(3.0, 1.0) == 2.0
    assert Ball is fg_control.sets.Ball
