"""Everything that decides a flight."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fg_control.control.mission import pattern_end_s
from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.files import write_parameter_file
from fg_control.parameters.sources import Layer
from fg_control.parameters.values import flatten, look_up, updated
from fg_control.simulation.plants.description import true_vehicle
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.scenarios.parameters import ScenarioParameters

# Flown on after the reference has come to rest, so that the report shows the stop.
_SETTLING_S = 1.0


@dataclass(frozen=True)
class Scenario:
    """`layers` are the parameter files and mappings that it was read from, weakest first."""

    name: str
    settings: ScenarioParameters
    mpc: MpcParameters
    estimator: EstimatorParameters
    simulator: SimulatorParameters
    plant: str = "builtin"
    controller: str = "mpc"
    layers: tuple[Layer, ...] = ()

    @property
    def files(self) -> list[Path]:
        return [layer for layer in self.layers if isinstance(layer, Path)]

    def updated(self, **changes: dict[str, Any]) -> "Scenario":
        """A copy with checked changes, such as `simulator={"thrust.gain": 0.8}`."""
        parts = {name: updated(getattr(self, name), values) for name, values in changes.items()}
        return replace(self, **parts).told()

    def told(self) -> "Scenario":
        """A copy in which the mpc knows what `settings.tell` says of the simulator's vehicle."""
        if self.settings.tell == "nothing":
            return self
        if self.plant != "builtin":
            raise InputError(f"scenario.tell needs the built-in plant, not {self.plant}")
        vehicle = true_vehicle(self.simulator)
        if self.settings.tell == "hover_thrust":
            error = self.settings.hover_error * (-1) ** (self.simulator.seed % 2)
            hover, limits = vehicle["hover_thrust"] * (1.0 + error), self.mpc.limits
            vehicle = {
                "hover_thrust": np.clip(hover, limits.min_thrust + 0.01, limits.max_thrust - 0.01)
            }
        changes = {}
        for name, value in vehicle.items():
            _, declared = look_up(MpcParameters, f"vehicle.{name}")
            changes[f"vehicle.{name}"] = np.clip(value, declared.minimum, declared.maximum)
        return replace(self, mpc=updated(self.mpc, changes))

    def duration_s(self) -> float:
        """How long to fly after the first command."""
        if self.settings.duration_s > 0.0:
            return self.settings.duration_s
        pose = np.array([*self.simulator.initial_position_m, self.simulator.initial_yaw_rad])
        end_s = pattern_end_s(self.mpc, pose)
        if end_s is None or math.isinf(end_s):
            cause = "reference.kind is none" if end_s is None else "reference.laps is 0"
            raise InputError(
                f"{self.name}: the flight has no end, because {cause} for mpc; "
                "change that, or set duration_s in the scenario section"
            )
        return end_s + _SETTLING_S

    def node_values(self) -> dict[str, dict[str, Any]]:
        """The parameters of estimator, mpc and simulator, each by dotted name."""
        nodes = {"estimator": self.estimator, "mpc": self.mpc, "simulator": self.simulator}
        return {name: flatten(part) for name, part in nodes.items()}

    def write_parameters(self, path: Path) -> None:
        """Write them as one file for the nodes."""
        write_parameter_file(
            path, {f"/**/{name}": own for name, own in self.node_values().items()}, is_reviewed=True
        )
