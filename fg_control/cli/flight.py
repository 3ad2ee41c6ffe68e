"""A simulated flight as a function, which is what `fg-control fly` calls."""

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
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.scenario import Scenario


@dataclass(frozen=True, eq=False)
class FlightResult:
    """`summary` is what `fg-control fly --json` prints. With a real PX4, `truth` is empty."""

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
) -> FlightResult:
    """Fly a shipped scenario or a scenario file, as `fg-control fly` does.

    `params` is as for `Controller`. A mapping's key goes to each node that has it, unless it
    begins with a node's name, as `simulator.mass_kg` does. Files are written only into `out`.
    A flight that fails raises nothing: see `summary["success"]` and `summary["failure"]`.
    """
    for name, value in (("scenario", scenario), ("out", "" if out is None else out)):
        if not isinstance(value, str | Path):
            raise InputError(f"{name} must be text or a path, not {type(value).__name__}")
    folder = None if out is None else Path(out)
    return flown(scenario, params, seed, plant, controller, ros, folder, folder is not None)


def flown(
    name: FilePath,
    params: Params,
    seed: int | None,
    plant: str,
    controller: str,
    ros: bool,
    out: Path | None,
    writes: bool,
) -> FlightResult:
    """With `writes` and no `out`, the files go into the default folder."""
    scenario = load_scenario(str(name), params, seed=seed, plant=plant, controller=controller)
    if scenario.settings.true_state and (ros or plant == "px4"):
        raise InputError("scenario.true_state works only in lock step, without --ros or PX4")
    if plant == "px4" and (scenario.simulator.obstacles or scenario.simulator.clutter.count):
        raise InputError(
            "the simulator's obstacles do not exist with --plant px4; list them under mpc instead"
        )
    scenario.duration_s()  # Refuses a flight without an end before anything is started.
    folder = prepare_folder(scenario, out) if writes else None
    record = _record(scenario, ros)
    summary = summarize(scenario, record)
    if folder is not None:
        summary = write_outputs(folder, scenario, record, summary)
    tracks = (record.truth, record.estimate, record.reference)
    return FlightResult(summary, *(each.track() for each in tracks))


def _record(scenario: Scenario, with_ros: bool) -> FlightRecord:
    if scenario.plant == "px4":
        from fg_control.nodes.flight.px4_flight import fly_with_px4

        return fly_with_px4(scenario)
    if with_ros:
        from fg_control.nodes.flight.ros_flight import fly_with_ros

        return fly_with_ros(scenario)
    return fly_in_lock_step(scenario)
