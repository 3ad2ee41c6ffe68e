"""Runs a command so that none of its processes outlives the launch.

`launch` signals only its own children. But PX4 ignores Ctrl-C while its start-up script runs,
leaves that script's processes behind, and cannot shut down once Gazebo's clock has stopped.
This file is run as a script, and imports nothing but the standard library.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

# Less than the 5 s after which `launch` escalates.
_GRACE_S = 3.0
_POLL_S = 0.1


def supervise(command: list[str], grace_s: float = _GRACE_S) -> int:
    """The command's exit code, or 0 if it was ended by a signal to this process or its parent."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, lambda received, _: signals.append(received))
    parent = os.getppid()
    try:
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    except OSError as error:
        print(f"{command[0]} cannot be started: {error.strerror}", file=sys.stderr)
        return 127
    while (code := child.poll()) is None and not signals and os.getppid() == parent:
        time.sleep(_POLL_S)

    with suppress(ProcessLookupError, subprocess.TimeoutExpired):
        os.killpg(child.pid, signal.SIGINT)
        child.wait(grace_s)
    with suppress(ProcessLookupError):
        os.killpg(child.pid, signal.SIGKILL)
    child.wait()
    if code is None:
        return 0
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    sys.exit(supervise(sys.argv[1:]))
