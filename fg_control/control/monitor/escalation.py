"""From the severity of symptoms to a step of the reaction."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple


class Step(IntEnum):
    NONE = 0
    WARN = 1
    SLOW_DOWN = 2
    HOLD = 3
    LAND = 4
    HAND_OVER = 5


class Symptom(NamedTuple):
    """`severity` is 1 at the threshold. `last_step` is the furthest that helps against it."""

    name: str
    severity: float
    last_step: Step
    text: str
    can_hold: bool = True


# A step is taken once a symptom's severity, averaged over `_AVERAGE_S`, is above its level. So a
# mild one never leads far, and the worst leads to a hand-over in 0.3 s.
_LEVELS = {Step.HAND_OVER: 3.6, Step.LAND: 2.4, Step.HOLD: 1.5, Step.SLOW_DOWN: 1.0}
_AVERAGE_S, _WORST = 2.0, 30.0
# A hold that has not ended its symptom by then is of no use.
_LONGEST_FUTILE_HOLD_S = 5.0
# A warning outlasts its symptom, so that diagnostics at 2 Hz show it. A slower pace lasts longer,
# since it is the likely reason that the symptom has gone.
_LINGER_S = {Step.WARN: 1.0, Step.SLOW_DOWN: 6.0, Step.HOLD: 1.0}


class Escalation:
    """A landing or a hand-over stands until `reset`. The steps below them pass with the symptom."""

    def __init__(self) -> None:
        self.alarm_count = 0
        self.reset()

    def reset(self) -> None:
        self.step, self.cause = Step.NONE, ""
        self._held_s = 0.0
        self._averages: dict[str, float] = {}
        self._left_s = dict.fromkeys(_LINGER_S, 0.0)

    def update(self, step_s: float, symptoms: Iterable[Symptom], last_step: Step) -> None:
        """`symptoms` are those above their threshold, with the most telling cause first."""
        share, due, cause = step_s / (_AVERAGE_S + step_s), Step.NONE, ""
        self._averages = {name: (1 - share) * old for name, old in self._averages.items()}
        for name, severity, its_last_step, text, can_hold in symptoms:
            average = self._averages.get(name, 0.0) + share * min(severity, _WORST)
            self._averages[name] = average
            step = next((step for step, level in _LEVELS.items() if average > level), Step.WARN)
            if step is Step.HOLD and (not can_hold or self._held_s > _LONGEST_FUTILE_HOLD_S):
                step = Step.LAND
            due, cause = max(due, min(step, its_last_step, last_step)), cause or text
        self._held_s = self._held_s + step_s if self.step is Step.HOLD else 0.0
        if due and not self.step:
            self.alarm_count += 1
        if self.step >= Step.LAND and due <= self.step:
            return
        for step, linger_s in _LINGER_S.items():
            self._left_s[step] = linger_s if due >= step else self._left_s[step] - step_s
        lingering = [step for step, left_s in self._left_s.items() if left_s > 0]
        self.step, self.cause = max([due, *lingering]), cause or self.cause
