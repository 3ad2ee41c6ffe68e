"""A simulated flight as a function, which is what `fg-control fly` calls."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.parameters.sources import Params
from fg_control.records import Track
from fg_control.simulation.flight.lock_step import fly_in_lock_step
from fg_control.simulation.flight.outputs import prepare_folder, write_outputs
from fg_control.simulation.flight.record import FlightRecord
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.gazebo.arguments import Request, parse_arguments
from fg_control.simulation.gazebo.world import find_world
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.scenario import Scenario


@dataclass(frozen=True, eq=False)
class FlightResult:
    """`summary` is what `fg-control fly --json` prints. With the plant px4, `truth` is empty."""

    summary: dict[str, Any]
    truth: Track
    estimate: Track
    reference: Track


def fly(
    scenario: FilePath,
    params: Params = None,
    *,
    seed: int | None = None,
    plant: str = "builtin",
    controller: str = "mpc",
    ros: bool = False,
    out: FilePath | None = None,
    px4_dir: FilePath | None = None,
    link: str | None = None,
    world: FilePath | None = None,
    gui: bool = False,
) -> FlightResult:
    """Fly a shipped scenario or a scenario file, as `fg-control fly` does.

    `params` is as for `Controller`. A mapping's key goes to each node that has it, unless it
    begins with a node's name, as `simulator.mass_kg` does. Files are written only into `out`.
    `px4_dir`, `link`, `world` and `gui` are for the plant gazebo.
    A flight that fails raises nothing: see `summary["success"]` and `summary["failure"]`.
    """
    optional = {"out": out, "px4_dir": px4_dir, "link": link, "world": world}
    for name, value in {"scenario": scenario, **optional}.items():
        if not isinstance(value, str | Path) and (value is not None or name not in optional):
            raise InputError(f"{name} must be text or a path, not {type(value).__name__}")
    folder = None if out is None else Path(out)
    gazebo = {"px4_dir": px4_dir, "link": link, "world": world, "gui": gui}
    return flown(scenario, params, seed, plant, controller, ros, folder, folder is not None, gazebo)


def flown(
    name: FilePath,
    params: Params,
    seed: int | None,
    plant: str,
    controller: str,
    ros: bool,
    out: Path | None,
    writes: bool,
    gazebo: Mapping[str, Any],
) -> FlightResult:
    """With `writes` and no `out`, the files go into the default folder."""
    request = _gazebo_request(plant, gazebo)
    scenario = load_scenario(
        str(name),
        params,
        seed=seed,
        plant=plant,
        controller=controller,
        world_files=find_world(request.world)[1] if request else (),
    )
    if scenario.settings.true_state and (ros or plant in ("px4", "gazebo")):
        raise InputError("scenario.true_state works only in lock step, without --ros or PX4")
    if plant == "px4" and (scenario.simulator.obstacles or scenario.simulator.clutter.count):
        raise InputError(
            "the simulator's obstacles do not exist with --plant px4; list them under mpc instead"
        )
    scenario.duration_s()  # Refuses a flight without an end before anything is started.
    folder = prepare_folder(scenario, out) if writes else None
    record = _record(scenario, ros, request, folder)
    summary = summarize(scenario, record)
    if folder is not None:
        summary = write_outputs(folder, scenario, record, summary)
    tracks = (record.truth, record.estimate, record.reference)
    return FlightResult(summary, *(each.track() for each in tracks))


def _gazebo_request(plant: str, options: Mapping[str, Any]) -> Request | None:
    given = {name: str(value) for name, value in options.items() if value not in (None, False)}
    if plant == "gazebo":
        return parse_arguments({"gui": "false", **given}, is_launch=False)
    if given:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
        raise InputError(f"only --plant gazebo takes {flags}")
    return None


def _record(
    scenario: Scenario, with_ros: bool, gazebo: Request | None, folder: Path | None
) -> FlightRecord:
    if gazebo is not None:
        from fg_control.nodes.flight.gazebo_flight import fly_in_gazebo

        return fly_in_gazebo(scenario, gazebo, folder)
    if scenario.plant == "px4":
        from fg_control.nodes.flight.px4_flight import fly_with_px4

        return fly_with_px4(scenario)
    if with_ros:
        from fg_control.nodes.flight.ros_flight import fly_with_ros

        return fly_with_ros(scenario)
    return fly_in_lock_step(scenario)
