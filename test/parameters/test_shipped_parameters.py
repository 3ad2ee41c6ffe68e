"""The declarations of the real nodes, and every parameter file that the project holds."""

import runpy
from pathlib import Path

import pytest

from fg_control.parameters.catalog import node_parameters
from fg_control.parameters.files import load
from fg_control.parameters.syntax import parse
from fg_control.parameters.values import accepts, flatten, updated
from fg_control.simulation.scenarios.parameters import ScenarioParameters

CHECKOUT = Path(__file__).resolve().parents[2]
NODES = node_parameters()

# stored/ has every key of each release. Those of past releases are never edited.
FILES = sorted(
    path
    for folder in ("config", "fg_control/simulation/scenarios", "test/parameters/stored")
    for path in (CHECKOUT / folder).rglob("*.yaml")
)
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)


@pytest.mark.parametrize("node", NODES)
def test_the_defaults_keep_their_own_limits(node):
    defaults = NODES[node]()
    assert updated(defaults, flatten(defaults)) == defaults


@each_file
def test_the_file_means_the_same_to_us_and_to_ros(path, read_with_ros):
    from_ros = read_with_ros(path, *(f"/{node}" for node in NODES))
    for (node, kind), found in zip(NODES.items(), from_ros, strict=True):
        own = {name: value for name, value in found.items() if accepts(kind, name)}
        assert load(kind, f"/{node}", path) == updated(kind(), own)


@each_file
def test_the_file_opens_and_holds_only_our_nodes(path):
    names = {entry.section.rpartition("/")[2] for entry in parse(path)}
    sections = {**NODES, "scenario": ScenarioParameters}
    assert names <= {*sections, "**"}
    for section, kind in sections.items():
        assert isinstance(load(kind, section, path), kind)


def test_the_example_on_the_reference_page_loads(tmp_path):
    page = (CHECKOUT / "docs" / "parameters.md").read_text(encoding="utf-8")
    path = tmp_path / "example.yaml"
    path.write_text(page.split("```")[1].removeprefix("yaml"))
    assert load(NODES["mpc"], "/uav1/mpc", path).reference.kind == "circle"


def test_the_reference_page_is_current():
    generator = runpy.run_path(str(CHECKOUT / "docs" / "generate_parameters.py"))
    page = (CHECKOUT / "docs" / "parameters.md").read_text(encoding="utf-8")
    assert page == generator["page"](), "run `make docs`"
