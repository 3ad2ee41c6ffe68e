"""Flies jobs on the workers of a Dask scheduler."""

import contextlib
import logging
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from fg_control.core.optional import require
from fg_control.errors import InputError
from fg_control.simulation.sweep.job import Job, Outcome, run_job

_CONNECT_TIMEOUT_S = 10
# Enough to keep a large cluster busy, without handing the scheduler a million tasks.
_MOST_SUBMITTED = 2000

_logger = logging.getLogger(__name__)


def fly_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's index and outcome, as they finish. Closing it withdraws those that wait.

    The scheduler itself gives the flights of a dead worker to another.
    """
    distributed = require("distributed")
    with _connected(distributed, address) as client:
        if not client.nthreads():
            _logger.warning("the scheduler at %s has no workers yet; waiting for them", address)
        waiting = iter(range(len(jobs)))
        finishing = distributed.as_completed(loop=client.loop)
        submitted: dict[str, int] = {}

        def submit(count: int) -> None:
            for index in islice(waiting, count):
                future = client.submit(run_job, jobs[index], pure=False)
                submitted[future.key] = index
                finishing.add(future)

        submit(_MOST_SUBMITTED)
        for future in finishing:
            yield submitted.pop(future.key), _outcome(future, distributed, address)
            future.release()
            submit(1)


@contextlib.contextmanager
def _connected(distributed: Any, address: str) -> Iterator[Any]:
    try:
        # A client that trips over its address hangs when it is collected.
        distributed.comm.get_address_host_port(address)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"--scheduler {address}: expected tcp://HOST:PORT ({error})") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers: {error}") from error
    try:
        yield client
    finally:
        # Closed while it tries to reconnect, it logs a traceback that tells the user nothing.
        logging.disable(logging.ERROR)
        try:
            client.close()
        finally:
            logging.disable(logging.NOTSET)


def _outcome(future: Any, distributed: Any, address: str) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except distributed.KilledWorker:
        return Outcome.unflown("one worker after another died on it")
    except (CancelledError, OSError) as error:
        raise InputError(
            f"lost the scheduler at {address}; the same command resumes the sweep"
        ) from error
    except Exception as error:  # Whatever a broken installation raises.
        raise InputError(
            f"a worker at {address} cannot fly: {error}. The scheduler and every worker need "
            "the same fg_control as this computer"
        ) from error
    return outcome
