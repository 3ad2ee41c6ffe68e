"""What the launch files share. Only they may import this, since it needs `launch`."""

from launch.actions import Shutdown
from launch.events.process import ProcessExited

from launch import Action, LaunchContext


def end_launch(event: ProcessExited, context: LaunchContext) -> list[Action]:
    """No node is of use without the others. An exception is what gives the launch exit code 1."""
    if event.returncode != 0 and not context.is_shutdown:
        raise RuntimeError(f"{event.process_name} has ended with exit code {event.returncode}")
    return [] if context.is_shutdown else [Shutdown(reason=f"{event.process_name} has ended")]
