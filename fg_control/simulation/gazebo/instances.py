"""Picks an instance that nothing else on this computer uses."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fg_control.errors import InputError
from fg_control.simulation.gazebo.arguments import LAST_INSTANCE, Instance
from fg_control.simulation.gazebo.ports import require_free_ports

# PX4 holds this while it runs, whatever TMPDIR says.
_PX4_LOCK = "/tmp/px4_lock-{}"


@contextmanager
def free_instance(link: str) -> Iterator[Instance]:
    """Held until the block ends. 0 is left to `make px4_sitl` and the launch file."""
    for instance in map(Instance, range(1, LAST_INSTANCE + 1)):
        with ExitStack() as claim:
            try:
                _claim(instance, claim)
                require_free_ports(instance, link)
            except (InputError, OSError) as error:
                last_cause = error
                continue
            yield instance
            return
    raise InputError(
        f"PX4's instances 1 to {LAST_INSTANCE} are all in use; end a simulation. "
        f"Of the last: {last_cause}"
    )


def _claim(instance: Instance, claim: ExitStack) -> None:
    """Our own lock covers the seconds before PX4 has taken its lock and its ports."""
    path = Path(tempfile.gettempdir(), f"{instance.partition}.lock")
    descriptor = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o644)
    claim.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with suppress(FileNotFoundError), Path(_PX4_LOCK.format(instance.number)).open("rb") as lock:
        fcntl.lockf(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
