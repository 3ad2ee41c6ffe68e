"""Decides when simulated time may advance. Wall time is passed in, in seconds."""

from fg_control.records import NS_PER_S
from fg_control.simulation.plants.parameters import PacingParameters

# A follower that is silent for this long has stopped, and is not merely slow.
_PATIENCE_S = 5.0
# Time lost in a stall is not made up, as a burst would only delay the commands.
_MOST_OWED_STEPS = 2


class Pacer:
    """Keeps the clock at the real-time factor, and near the followers that have been heard."""

    def __init__(self, parameters: PacingParameters, step_ns: int, wall_s: float) -> None:
        self.parameters = parameters
        self._step_ns = step_ns
        self._owed_ns = 0.0
        self._wall_s = self._free_s = wall_s
        self._stamps_ns: dict[str, int] = {}

    def hear(self, follower: str, stamp_ns: int) -> None:
        """Note how far a follower has come. Without a stamp it cannot be waited for."""
        if stamp_ns > 0:
            self._stamps_ns[follower] = stamp_ns

    def allows_step(self, now_ns: int, wall_s: float) -> bool:
        """A True counts as a step taken."""
        earned_ns = (wall_s - self._wall_s) * self.parameters.real_time_factor * NS_PER_S
        self._owed_ns = min(self._owed_ns + earned_ns, _MOST_OWED_STEPS * self._step_ns)
        self._wall_s = wall_s
        oldest_ns = now_ns - self.parameters.max_lag_s * NS_PER_S
        behind = [name for name, stamp_ns in self._stamps_ns.items() if stamp_ns <= oldest_ns]
        if behind and self.parameters.max_lag_s > 0.0:
            if wall_s - self._free_s < _PATIENCE_S:
                return False
            for name in behind:
                del self._stamps_ns[name]
        self._free_s = wall_s
        if self._owed_ns < self._step_ns:
            return False
        self._owed_ns -= self._step_ns
        return True
