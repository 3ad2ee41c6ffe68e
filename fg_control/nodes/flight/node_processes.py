"""Starts our nodes as processes, apart from every other ROS system, and ends them again."""

import contextlib
import logging
import os
import re
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fg_control.errors import InputError
from fg_control.nodes.flight.loopback import on_loopback
from fg_control.nodes.process import INPUT_ERROR_CODE, PARENT_VARIABLE

# Longer than a node may take to hand over.
_EXIT_PATIENCE_S = 8.0
_LOG_FORMAT = "{severity}: {message}"
_LOGGED_WARNING = re.compile(r"^(?:WARN|ERROR): (?!no message yet|waiting: )(.*)", re.MULTILINE)

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Isolation:
    """Loopback discovery, and a namespace that makes it harmless to share the domain by chance."""

    log_folder: Path
    domain_id: int = field(default_factory=lambda: 1 + secrets.randbelow(100))
    namespace: str = field(default_factory=lambda: f"/flight_{secrets.token_hex(4)}")
    processes: dict[str, subprocess.Popen[bytes]] = field(default_factory=dict)

    def has_killed_node(self) -> bool:
        """Whether a node has ended without taking leave of the others."""
        return any((process.poll() or 0) < 0 for process in self.processes.values())

    def ros_arguments(self) -> list[str]:
        moved = [f"{topic}:={self.namespace}{topic}" for topic in ("/clock", "/diagnostics")]
        rules = [f"__ns:={self.namespace}", *moved]
        return ["--ros-args", *(word for rule in rules for word in ("-r", rule))]

    def environment(self) -> dict[str, str]:
        """This process's own, less what could lead to another computer."""
        variables = on_loopback(os.environ)
        variables["ROS_DOMAIN_ID"] = str(self.domain_id)
        variables["ROS_LOG_DIR"] = str(self.log_folder)
        return variables

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """For making a node in this process: ROS takes these settings only from the environment."""
        before, during = dict(os.environ), self.environment()
        os.environ.clear()
        os.environ.update(during)
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(before)


class NodeProcesses:
    """A context manager. However its block is left, no node outlives it."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="fg_control_")
        self.folder = Path(self._folder.name)
        self.isolation = Isolation(self.folder)
        self.processes = self.isolation.processes

    def start(
        self, name: str, arguments: Sequence[str] = (), variables: Mapping[str, str] | None = None
    ) -> None:
        """`arguments` are ROS arguments, such as `--params-file FILE`."""
        environment = self.isolation.environment() | dict(variables or {})
        environment[PARENT_VARIABLE] = str(os.getpid())
        environment["RCUTILS_CONSOLE_OUTPUT_FORMAT"] = _LOG_FORMAT
        environment["RCUTILS_COLORIZED_OUTPUT"] = "0"
        command = [sys.executable, "-m", "fg_control.nodes", name]
        with self._log_path(name).open("wb") as log:
            self.processes[name] = subprocess.Popen(
                [*command, *self.isolation.ros_arguments(), *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                # `-m` looks here first, so the nodes run this very copy of the package.
                cwd=Path(__file__).parents[3],
                # Ctrl-C then reaches only us, and we end the nodes in their order.
                start_new_session=True,
            )

    def output(self, name: str) -> str:
        """All that a node has printed."""
        return self._log_path(name).read_text(errors="replace")

    def failure(self) -> str | None:
        """Which node has ended, and why. One that refused its input raises `InputError`."""
        for name, process in self.processes.items():
            if (code := process.poll()) is None:
                continue
            last_line = self.output(name).strip().rpartition("\n")[2]
            if code == INPUT_ERROR_CODE:
                raise InputError(last_line.replace(": error: ", ": ", 1))
            how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
            return f"the {name} node {how}" + (f": {last_line}" if code > 0 else "")
        return None

    def relay_warnings(self) -> None:
        """Log what the nodes have warned of, apart from waiting for each other at the start."""
        for name in self.processes:
            for text in dict.fromkeys(_LOGGED_WARNING.findall(self.output(name))):
                _logger.warning("%s: %s", name, text)

    def __enter__(self) -> "NodeProcesses":
        return self

    def __exit__(self, *_: object) -> None:
        """The last node started ends first, so that a bridge can still hand over."""
        try:
            for process in reversed(self.processes.values()):
                process.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_EXIT_PATIENCE_S)
        finally:
            for process in self.processes.values():
                process.kill()
                process.wait()
            self._folder.cleanup()

    def _log_path(self, name: str) -> Path:
        return self.folder / f"{name}.txt"
