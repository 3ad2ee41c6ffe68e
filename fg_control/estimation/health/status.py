"""The estimator's condition, in words."""

from fg_control.estimation.health.monitor import Mode, Monitor
from fg_control.estimation.initialization.initializer import Initializer
from fg_control.estimation.inputs.factor_source import FactorChannel
from fg_control.estimation.inputs.observations import HORIZONTAL
from fg_control.estimation.window.window import Window


def fault(monitor: Monitor, initializer: Initializer, window: Window, is_published: bool) -> str:
    """Why the output is not fit to fly on. Empty if it is."""
    if not window.history.stamps_ns:
        return "waiting for the IMU"
    if monitor.has_own_factors and monitor.mode is Mode.STARTING and not initializer.has_position:
        return f"{monitor.describe()}: {initializer.unresolved() or 'the position is undetermined'}"
    if not monitor.has_estimate:
        return monitor.describe()
    if not is_published:
        return "initializing"
    is_flat = _rests_on_own_factors(monitor) and not monitor.has_height
    return initializer.unresolved() or ("the height is undetermined" if is_flat else "")


def warnings(monitor: Monitor, initializer: Initializer, window: Window) -> list[str]:
    """What is amiss with an estimate that is still fit to fly on."""
    texts = monitor.warnings()
    if not window.is_determined:
        texts.append("The sources leave part of the state undetermined.")
    if _rests_on_own_factors(monitor) and not initializer.has_position:
        texts.append("No factor gives the position, which is dead-reckoned from the start.")
    return texts


def _rests_on_own_factors(monitor: Monitor) -> bool:
    aiding = (channel for channel in monitor.channels if channel.fused_axes & HORIZONTAL)
    return monitor.has_own_factors and all(isinstance(each, FactorChannel) for each in aiding)
