"""The planner's process: answers the tasks that arrive on its standard input, a socket."""

import os
import pickle
import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue

from fg_control.core.threads import default_to_one_blas_thread


def _listen(link: Connection, tasks: SimpleQueue[bytes]) -> None:
    """Ends the process as soon as the node is gone, also in the middle of a plan."""
    try:
        while True:
            tasks.put(link.recv_bytes())
    except (EOFError, OSError):
        os._exit(0)


def main() -> None:
    # Ctrl-C is for the node, and so is any real-time priority that it was started with.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    default_to_one_blas_thread()
    link, tasks = Connection(0), SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(link, tasks), daemon=True).start()
    from fg_control.control.planning.planner import plan, warm_up

    warm_up()
    while True:
        answer = plan(pickle.loads(tasks.get()))
        with suppress(OSError):
            link.send(answer)
