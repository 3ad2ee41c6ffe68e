"""The settings of a sweep: every combination of the varied values, each checked before it flies."""

import hashlib
import itertools
import logging
import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.parameters import effects
from fg_control.parameters.files import write_parameter_file
from fg_control.parameters.syntax import SECTION_KEY, parse
from fg_control.parameters.values import flatten
from fg_control.simulation.plants.simulator import Simulator
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.sweep.job import Job

MOST_SETTINGS = 1000

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setting:
    """`number` counts from 1, and `job` is its flight but for the seed."""

    number: int
    values: dict[str, Any]
    job: Job

    @property
    def file(self) -> str:
        """Within the output folder."""
        return f"settings/{self.number}.yaml"

    def sections(self) -> dict[str, dict[str, Any]]:
        scenario = self.job.scenario
        return {"scenario": flatten(scenario.settings), **scenario.node_values()}

    def digest(self) -> str:
        """Of all that decides its flights, but for the seed and the code."""
        scenario = self.job.scenario
        facts = (scenario.name, scenario.plant, scenario.controller, self.sections())
        return hashlib.sha256(repr((facts, sorted(self.job.sources.items()))).encode()).hexdigest()

    def write(self, folder: Path) -> None:
        """As a scenario file that needs no other."""
        (folder / self.file).parent.mkdir(exist_ok=True)
        write_parameter_file(folder / self.file, self.sections(), is_reviewed=True)


def variations_of(arguments: Sequence[str]) -> dict[str, list[Any]]:
    """Reads each `KEY=A,B,...`, whose values are spelled as in a parameter file."""
    variations: dict[str, list[Any]] = {}
    for argument in arguments:
        key, _, text = (part.strip() for part in argument.partition("="))
        if key in variations:
            raise InputError(f"--vary {key} is given twice; list all its values in one")
        if not key or not (values := _values(key, text)):
            raise InputError(
                f"--vary {argument}: expected KEY=A,B,... such as mass_kg=1,2.5 or, for lists, "
                "drag_per_s=[0,0,0],[1,1,1]; put text that holds , : # or brackets in quotes"
            )
        variations[key] = values
    return variations


def settings_of(
    scenario: FilePath,
    params: Sequence[FilePath | Mapping[str, Any]],
    variations: Mapping[str, Sequence[Any]],
    plant: str,
    controller: str,
) -> list[Setting]:
    if {"seed", "simulator.seed"} & set(variations):
        raise InputError("--vary cannot set the seed; use --seeds and --first-seed")
    if (count := math.prod(map(len, variations.values()))) > MOST_SETTINGS:
        raise InputError(f"--vary gives {count} settings, over the limit of {MOST_SETTINGS}")

    def job_of(values: dict[str, Any]) -> Job:
        loaded = load_scenario(
            str(scenario),
            [*params, values],
            seed=0,
            plant=plant,
            controller=controller,
        )
        # What would refuse every seed alike is bad input, and no row.
        loaded.duration_s()
        if not loaded.simulator.clutter.count:
            Simulator(loaded.simulator, plant)
        return Job.of(loaded)

    settings, once = [], _Once()
    logging.getLogger(effects.__name__).addFilter(once)
    try:
        for number, chosen in enumerate(itertools.product(*variations.values()), 1):
            values = dict(zip(variations, chosen, strict=True))
            try:
                settings.append(Setting(number, values, job_of(values)))
            except InputError as error:
                raise InputError(str(error).replace("params: ", "--vary ", 1)) from None
    finally:
        logging.getLogger(effects.__name__).removeFilter(once)
    _warn_of_twins(settings)
    return settings


class _Once(logging.Filter):
    """Every setting loads the same files, and would repeat their warnings."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in self._seen
        self._seen.add(record.getMessage())
        return is_new


def _values(key: str, text: str) -> list[Any]:
    """Empty if the text is no list of values."""
    with tempfile.TemporaryDirectory(prefix="fg_control-") as folder:
        path = Path(folder, "values.yaml")
        document = f"node:\n  {SECTION_KEY}:\n    values: [{text}]\n"
        path.write_bytes(document.encode(errors="surrogateescape"))
        try:
            (entry,) = parse(path)
        except (InputError, ValueError):
            return []
    if entry.fault:
        raise InputError(f"--vary {key}: {entry.fault}")
    return [] if {} in entry.value else list(entry.value)


def _warn_of_twins(settings: Sequence[Setting]) -> None:
    firsts: dict[str, Setting] = {}
    for setting in settings:
        if (first := firsts.setdefault(setting.digest(), setting)) is not setting:
            keys = [key for key, value in setting.values.items() if first.values[key] != value]
            cause = f"{', '.join(keys)} is overruled" if keys else "a value is repeated"
            _logger.warning(
                "settings %d and %d are the same: %s", first.number, setting.number, cause
            )
            return
