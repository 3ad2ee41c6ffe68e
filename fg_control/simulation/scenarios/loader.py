"""Finds a scenario by name or path and lays the user's parameters over it."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.effects import warn_unused
from fg_control.parameters.files import load
from fg_control.parameters.sources import Layer, Params, layers_of, shipped_configurations
from fg_control.parameters.spelling import nearest
from fg_control.parameters.syntax import parse
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.scenarios.parameters import ScenarioParameters
from fg_control.simulation.scenarios.scenario import Scenario
from fg_control.simulation.scenarios.shipped import FOLDER, shipped_scenarios

_THRUST_CURVE = ("maximum_n", "idle", "exponent", "delay_s", "time_constant_s")
_READ_BY_GAZEBO = (
    "seed",
    "initial_position_m",
    "initial_yaw_rad",
    "obstacles",
    "clutter",
    "pacing",
)
_UNREAD_BY_PLANT = {
    "rotorpy": ["mass_kg", "drag_per_s", "rate_loop", *(f"thrust.{key}" for key in _THRUST_CURVE)],
    "px4": [field.name for field in fields(SimulatorParameters) if field.name != "seed"],
    "gazebo": [
        *(field.name for field in fields(SimulatorParameters) if field.name not in _READ_BY_GAZEBO),
        "pacing.max_lag_s",
    ],
}


def find_scenario(name_or_path: str | Path) -> Path:
    """A shipped name wins over a file of that name, which `./name` still reaches."""
    shipped, text = shipped_scenarios(), str(name_or_path)
    if text in shipped:
        return shipped[text]
    # The shell leaves a ~ after := as it is.
    path = Path(text).expanduser() if text.startswith("~/") else Path(text)
    if text and path.exists():
        return path
    if path.suffix or len(path.parts) > 1:
        hint = f"; the shipped scenario is called {path.stem}" if path.stem in shipped else ""
        raise InputError(f"{text}: no such scenario file{hint}")
    raise InputError(
        f"no scenario is called {text!r}; the nearest is {nearest(text, shipped)}. "
        f"Give a YAML file or one of: {', '.join(shipped)}"
    )


def load_scenario(
    name_or_path: str | Path,
    params: Params = None,
    *,
    seed: int | None = None,
    plant: str = "builtin",
    controller: str = "mpc",
    world_files: Sequence[Path] = (),
) -> Scenario:
    """The defaults, under the plant's file, `world_files`, the scenario, `params` and the seed."""
    path = find_scenario(name_or_path)
    given = (*world_files, path, *layers_of(params))
    settings = load(ScenarioParameters, "scenario", *given)
    layers = (*_plant_layers(plant, settings), *given)
    scenario = Scenario(
        name=path.stem,
        settings=settings,
        mpc=load(MpcParameters, "mpc", *layers),
        estimator=load(EstimatorParameters, "estimator", *layers),
        simulator=load(SimulatorParameters, "simulator", *layers),
        plant=plant,
        controller=controller,
        layers=layers,
    )
    warn_unused(scenario.simulator, _UNREAD_BY_PLANT.get(plant, ()), f"with --plant {plant}")
    if controller == "flatness":
        unread = ("horizon", "weights", "calibration")
        warn_unused(scenario.mpc, unread, "with --controller flatness")
    return scenario.updated(simulator={} if seed is None else {"seed": seed})


def _plant_layers(plant: str, settings: ScenarioParameters) -> list[Layer]:
    """What the nodes must know of a plant, with or without the mpc's model of its vehicle."""
    path = FOLDER / "plants" / f"{plant}.yaml"
    if plant == "gazebo":
        path = shipped_configurations()["x500"]
    if not path.is_file():
        warn_unused(settings, ["preset_vehicle"], f"with --plant {plant}")
        return []
    if settings.preset_vehicle:
        return [path]
    return [[entry for entry in parse(path) if not entry.name.startswith("vehicle.")]]
