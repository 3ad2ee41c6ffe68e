"""Where planning runs: in a process of its own, or in place for a simulation in lock step.

Planning in a thread would hold Python's lock while a control cycle is due.
"""

import os
import socket
import subprocess
import sys
import threading
import time
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Protocol

from fg_control.control.planning.task import Answer, Task

# Long enough to compile everything on a small, busy computer.
_PATIENCE_S = 90.0
# Below the control loop, but not so low that a busy computer starves it.
_NICENESS = 3
# The worker imports from just where this process does.
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; import {__package__}.serve as s; s.main()"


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
        from fg_control.control.planning.planner import plan  # Most flights never need it.

        task, self._task = self._task, None
        return plan(task)

    def close(self) -> None:
        self._task = None


class WorkerPlanner:
    """Never waits: a thread does the sending, receiving and restarting, which all can.

    The worker warms up at once, and ends when this process's socket closes.
    """

    process: subprocess.Popen[bytes]
    _link: Connection

    def __init__(self) -> None:
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._answers: SimpleQueue[Answer] = SimpleQueue()
        self._restarting, self._is_closed = threading.Lock(), False
        self._start()
        self._courier = threading.Thread(target=self._carry, name="planner", daemon=True)
        self._courier.start()

    def submit(self, task: Task) -> None:
        self._tasks.put(task)

    def answer(self, is_due: bool) -> Answer | None:
        return None if self._answers.empty() else self._answers.get()

    def close(self) -> None:
        with self._restarting:
            self._is_closed = True
            self.process.kill()
        self._tasks.put(None)
        self._courier.join()
        self._link.close()
        self.process.wait()

    def _carry(self) -> None:
        while (task := self._tasks.get()) is not None:
            began_s = time.monotonic()
            # Ending the worker also ends a send or a receive that is stuck.
            watchdog = threading.Timer(_PATIENCE_S, self.process.kill)
            watchdog.start()
            try:
                self._link.send(task)
                answer = self._link.recv()
            except (EOFError, OSError):
                is_late = time.monotonic() - began_s >= _PATIENCE_S
                cause = f"gave no answer in {_PATIENCE_S:g} s" if is_late else "has ended"
                answer = f"the planner's process {cause}; {self._restart()}"
            watchdog.cancel()
            self._answers.put(answer)

    def _restart(self) -> str:
        with self._restarting:
            self._link.close()
            self.process.kill()
            self.process.wait()
            try:
                if not self._is_closed:
                    self._start()
            except OSError as error:
                return f"it cannot be started again ({error})"
        return "it is started again"

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        self._link = Connection(ours.detach())
        with theirs:
            command = [sys.executable, "-c", _SERVE, *sys.path]
            self.process = subprocess.Popen(command, stdin=theirs.fileno())
        os.setpriority(os.PRIO_PROCESS, self.process.pid, min(os.nice(0) + _NICENESS, 19))
