"""Where planning runs: in a process of its own, or in place for a simulation in lock step.

A thread would not do, since it would hold Python's lock while a control cycle is due.
"""

import os
import socket
import subprocess
import sys
import time
from multiprocessing.connection import Connection
from typing import Protocol

from fg_control.planning.task import Answer, Task

# Long enough to compile everything on a small, busy computer.
_PATIENCE_S = 90.0
# Below the control loop, but not so low that a busy computer starves it.
_NICENESS = 3
_BUFFER_BYTES = 1 << 20
# The worker imports from just where this process does.
_SERVE = "import sys; sys.path[:] = sys.argv[1:]; import fg_control.planning.serve as s; s.main()"


class Planner(Protocol):
    """Takes one task at a time."""

    def submit(self, task: Task) -> None: ...

    def answer(self, is_due: bool) -> Answer | None:
        """The answer, once. `is_due` says that the plan's starting time has come."""

    def close(self) -> None: ...


class InlinePlanner:
    """Answers exactly when the plan is due, however long that takes."""

    def __init__(self) -> None:
        self._task: Task | None = None

    def submit(self, task: Task) -> None:
        self._task = task

    def answer(self, is_due: bool) -> Answer | None:
        if self._task is None or not is_due:
            return None
        from fg_control.planning.planner import plan  # Most flights never need it.

        task, self._task = self._task, None
        return plan(task)

    def close(self) -> None:
        self._task = None


class WorkerPlanner:
    """Never waits. The worker warms up at once, and ends when this process's socket closes."""

    process: subprocess.Popen[bytes]
    _link: Connection

    def __init__(self) -> None:
        self._submitted_s = 0.0
        self._failure: str | None = None
        self._start()

    def submit(self, task: Task) -> None:
        self._submitted_s, self._failure = time.monotonic(), None
        try:
            if self.process.poll() is not None:
                self._link.close()
                self._start()
            self._link.send(task)
        except OSError as error:
            self._failure = f"the planner's process cannot be reached ({error})"

    def answer(self, is_due: bool) -> Answer | None:
        try:
            if self._failure is None and self._link.poll():
                answer: Answer = self._link.recv()
                return answer
        except (EOFError, OSError):
            self._failure = "the planner's process has ended; it is started again"
        if time.monotonic() - self._submitted_s > _PATIENCE_S:
            self._failure = f"the planner's process gave no answer in {_PATIENCE_S:g} s"
        if self._failure is not None:
            self.process.kill()
        return self._failure

    def close(self) -> None:
        self._link.close()
        self.process.kill()
        self.process.wait()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        with theirs:
            command = [sys.executable, "-c", _SERVE, *sys.path]
            self.process = subprocess.Popen(command, stdin=theirs.fileno())
        os.setpriority(os.PRIO_PROCESS, self.process.pid, min(os.nice(0) + _NICENESS, 19))
        self._link = Connection(ours.detach())
