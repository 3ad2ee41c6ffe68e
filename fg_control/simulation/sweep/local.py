"""Flies jobs in processes on this computer.

The standard pools lose every flight under way when one worker dies, and cannot stop one at once.
"""

import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys
from collections import Counter, deque
from collections.abc import Generator, Iterable, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from fg_control.errors import InputError
from fg_control.simulation.scenarios.scenario import Scenario
from fg_control.simulation.sweep.job import MOST_ATTEMPTS, Job, Outcome, run_job

_SERVE = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from fg_control.core.threads import default_to_one_blas_thread as limit; limit(); "
    f"from {__name__} import serve; serve()"
)

_logger = logging.getLogger(__name__)


def fly_all(scenarios: Iterable[Scenario], workers: int | None = None) -> list[dict[str, Any]]:
    """The summary of each scenario, in their order, for flights that no grid describes."""
    outcomes = dict(fly_locally([Job.of(scenario) for scenario in scenarios], workers))
    return [outcomes[index].summary for index in sorted(outcomes)]


def fly_locally(
    jobs: Sequence[Job], workers: int | None = None
) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's index and outcome, as they finish. Closing it ends every worker."""
    count = workers or len(os.sched_getaffinity(0))
    waiting, attempts = deque(range(len(jobs))), Counter[int]()
    processes: dict[Any, subprocess.Popen[bytes]] = {}
    flying: dict[Any, int] = {}
    try:
        while waiting or flying:
            while waiting and len(flying) < count:
                link = next((each for each in processes if each not in flying), None)
                link = _start(processes) if link is None else link
                flying[link] = index = waiting.popleft()
                attempts[index] += 1
                with contextlib.suppress(OSError):  # A dead worker shows when it is read.
                    link.send(jobs[index])
            for link in wait(list(flying)):
                index, answer = flying.pop(link), _answer(link)
                if answer is None:
                    ending = _end(link, processes.pop(link))
                    _logger.warning("a worker died (%s) on seed %d", ending, jobs[index].seed)
                    if attempts[index] < MOST_ATTEMPTS:
                        waiting.appendleft(index)
                        continue
                    answer = Outcome.unflown(f"{MOST_ATTEMPTS} workers died on it ({ending})")
                yield index, answer
    finally:
        for link, process in processes.items():
            _end(link, process)


def serve() -> None:
    """A worker's whole life. It ends with the sweep, even one that was killed."""
    # What a flight has to say is in its summary.
    logging.disable(logging.WARNING)
    link = Connection(os.dup(0))
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            job = link.recv()
            try:
                link.send(run_job(job))
            except InputError as error:
                link.send(error)


def _answer(link: Any) -> Outcome | None:
    try:
        answer: Outcome | InputError = link.recv()
    except (EOFError, OSError):
        return None
    if isinstance(answer, InputError):
        raise InputError(f"a worker cannot fly: {answer}")
    return answer


def _start(processes: dict[Any, subprocess.Popen[bytes]]) -> Any:
    ours, theirs = socket.socketpair()
    link = Connection(ours.detach())
    with theirs:
        # In a session of its own, it misses Ctrl-C, and can be ended with all that it started.
        processes[link] = subprocess.Popen(
            [sys.executable, "-c", _SERVE, *sys.path], stdin=theirs.fileno(), start_new_session=True
        )
    return link


def _end(link: Any, process: subprocess.Popen[bytes]) -> str:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    link.close()
    code = process.wait()
    return f"exit code {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"
