"""Runs Gazebo, PX4 and their like without `launch`, and ends them again."""

import re
import subprocess
from pathlib import Path

from fg_control.simulation.gazebo.processes import Program

_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_COMPLAINT = re.compile(r"err(or)?\b|what\(\)", re.IGNORECASE)
# Earlier complaints were survived, and so are not the cause.
_LAST_LINES = 5
# The supervisor's exit code for a signal.
_SIGNALLED = range(129, 193)


class RunningPrograms:
    """A context manager. However its block or this process ends, no program outlives it."""

    def __init__(self, log_folder: Path) -> None:
        self._log_folder = log_folder
        self._supervisors: dict[str, subprocess.Popen[bytes]] = {}
        self._essential: list[str] = []

    def start(self, program: Program, working_folder: Path | None = None) -> None:
        """Its output goes to NAME.txt in the log folder."""
        with self._log_path(program.name).open("wb") as log:
            self._supervisors[program.name] = subprocess.Popen(
                program.supervised_command(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=program.environment,
                cwd=working_folder,
                # Ctrl-C then reaches only us, and we end them in their order.
                start_new_session=True,
            )
        if program.is_essential:
            self._essential.append(program.name)

    def failure(self) -> str | None:
        """Which essential program has ended, and why."""
        return next(filter(None, map(self.ending, self._essential)), None)

    def ending(self, name: str) -> str | None:
        """How a program has ended, if it has."""
        if name not in self._supervisors or (code := self._supervisors[name].poll()) is None:
            return None
        if code in _SIGNALLED:
            return f"{name} was killed by signal {code - 128}"
        # Also for code 0, with which Gazebo ends if it cannot load a world.
        said = self.last_words(name)
        return f"{name} ended with exit code {code}" + (f": {said}" if said else "")

    def last_words(self, name: str) -> str:
        """The first error among a program's last lines, or else its last line."""
        text = _COLOUR_CODE.sub("", self._log_path(name).read_text(errors="replace"))
        lines = [line.strip() for line in text.splitlines() if line.strip()][-_LAST_LINES:]
        return next(filter(_COMPLAINT.search, lines), lines[-1] if lines else "")

    def __enter__(self) -> "RunningPrograms":
        return self

    def __exit__(self, *_: object) -> None:
        """The last one started ends first: PX4 can shut down only while Gazebo's clock runs.

        A supervisor is never killed, which would orphan its program. It ends within seconds.
        """
        try:
            for supervisor in reversed(self._supervisors.values()):
                supervisor.terminate()
                supervisor.wait()
        finally:
            for supervisor in self._supervisors.values():
                supervisor.terminate()
            for supervisor in self._supervisors.values():
                supervisor.wait()

    def _log_path(self, name: str) -> Path:
        return self._log_folder / f"{name}.txt"
