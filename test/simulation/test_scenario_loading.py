"""Finding scenarios, and the order in which their files apply."""

import math

import pytest

from fg_control.errors import InputError
from fg_control.parameters.files import write_parameter_file
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.shipped import shipped_scenarios


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_is_described_and_ends(name):
    scenario = load_scenario(name)
    assert scenario.settings.description
    assert 3 < scenario.duration_s() < 120


def test_parameter_files_lie_over_the_scenario_and_the_seed_over_them(tmp_path):
    path = tmp_path / "mine.yaml"
    write_parameter_file(path, {"mpc": {"reference.laps": 3}, "simulator": {"seed": 5}})
    assert load_scenario("figure_eight", [path]).simulator.seed == 5
    scenario = load_scenario("figure_eight", [path], seed=0)
    assert (scenario.simulator.seed, scenario.mpc.reference.kind) == (0, "figure_eight")
    extra_s = scenario.duration_s() - load_scenario("figure_eight").duration_s()
    assert extra_s == pytest.approx(math.tau)


def test_written_parameters_load_as_the_same_scenario(tmp_path):
    scenario = load_scenario("waypoints", seed=7, plant="rotorpy")
    scenario.write_parameters(tmp_path / "all.yaml")
    again = load_scenario(tmp_path / "all.yaml")
    assert again.mpc == scenario.mpc
    assert again.estimator == scenario.estimator
    assert again.simulator == scenario.simulator


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("figure8", "the nearest is figure_eight"),
        ("", "no scenario is called"),
        ("gone/mine.yaml", "no such scenario file"),
        ("circle.yaml", "the shipped scenario is called circle"),
    ],
)
def test_an_unknown_scenario_is_named(name, message):
    with pytest.raises(InputError, match=message):
        load_scenario(name)


@pytest.mark.parametrize("change", [{"reference.laps": 0}, {"reference.kind": "none"}])
def test_an_endless_reference_needs_a_duration(change):
    scenario = load_scenario("circle").updated(mpc=change)
    with pytest.raises(InputError, match="has no end"):
        scenario.duration_s()
    assert scenario.updated(settings={"duration_s": 12}).duration_s() == 12
