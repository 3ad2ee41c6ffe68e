"""Applies what a user has set, and says where it will not do what they may expect."""

import logging
import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from fg_control.errors import InputError
from fg_control.parameters.values import (
    Leaf,
    Parameters,
    fields_of,
    flatten,
    leaf_of,
    look_up,
    path_to,
    updated,
)

Changes = Mapping[str, Any]
Warn = Callable[[str], None]

# A layer that repeats this many defaults is a dump or a template, and does not ask for them.
_DEFAULTS_IN_A_LISTING = 10
_MOST_NAMES_SHOWN = 12

_logger = logging.getLogger(__name__)


class Remark(NamedTuple):
    """A warning about one key."""

    name: str
    text: str


def log_warning(text: str) -> None:
    _logger.warning("%s", text)


def revised(
    params: Parameters,
    changes: Changes,
    warn: Warn = log_warning,
    decided: Container[str] | None = None,
) -> Parameters:
    """`updated`, for what a user changes while running: with warnings and implied values.

    No value is implied for a `decided` key. By default those are all that exist, so that a fence
    does not spring up in flight before the rest of it has been set.
    """
    decided = flatten(params) if decided is None else decided
    result, remarks = applied(params, [changes], decided)
    for text in worded(remarks, {}):
        warn(text)
    return result


def warn_unused(params: Any, names: Sequence[str], reason: str) -> None:
    """For a choice that is no parameter, such as the plant: it ignores these keys and groups."""
    defaults, prefixes = flatten(params.__class__()), tuple(f"{name}." for name in names)
    remarks = [
        Remark(name, f"has no effect {reason}")
        for name, value in flatten(params).items()
        if f"{name}.".startswith(prefixes) and value != defaults.get(name)
    ]
    for text in worded(remarks, {}):
        log_warning(text)


def applied(
    base: Parameters, layers: Sequence[Changes], decided: Container[str] = ()
) -> tuple[Parameters, list[Remark]]:
    """`base` under the layers, of which later ones win, and the warnings that are due."""
    changes = {name: value for layer in layers for name, value in layer.items()}
    implied, remarks = _implied(base, changes, decided)
    result = updated(base, changes | implied)
    last_layer = {name: index for index, layer in enumerate(layers) for name in layer}
    for index, layer in enumerate(layers):
        settings = _settings(base, result, [name for name in layer if last_layer[name] == index])
        idle = {leaf.name: need for leaf in settings if (need := _unmet_need(result, leaf.name))}
        # What a later layer has switched off was no mistake.
        earlier = _partly_applied(base, layers[: index + 1], decided) if idle else None
        remarks += [
            Remark(name, f"has no effect unless {need}")
            for name, need in idle.items()
            if earlier is None or _unmet_need(earlier, name)
        ]
        remarks += [remark for leaf in settings for remark in _degrees(leaf)]
    return result, remarks


def worded(remarks: Sequence[Remark], places: Mapping[str, str]) -> Iterator[str]:
    """One warning for all the keys of which the same is said, at the place of the first."""
    names_by_text: dict[str, list[str]] = {}
    for name, text in remarks:
        names_by_text.setdefault(text, []).append(name)
    for text, names in names_by_text.items():
        place, more = places.get(names[0]), len(names) - _MOST_NAMES_SHOWN
        listed = ", ".join(names[:_MOST_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
        yield ": ".join(filter(None, [place, listed, text]))


def _implied(
    base: Any, changes: Changes, decided: Container[str]
) -> tuple[dict[str, Any], list[Remark]]:
    implied: dict[str, Any] = {}
    remarks = []
    for prefix, name in {name[: name.rfind(".") + 1]: name for name in changes}.items():
        look_up(base.__class__, name)
        for key, field in fields_of(path_to(base, name)[-1][0].__class__).items():
            rules = field.declaration.implied_by
            cause = next((cause for cause in rules if prefix + cause in changes), None)
            if cause is None or prefix + key in changes or prefix + key in decided:
                continue
            values = {
                own: value for own, value in rules[cause].items() if prefix + own not in changes
            }
            implied |= {prefix + own: value for own, value in values.items()}
            shown = ", ".join(f"{own}: {_shown(value)}" for own, value in values.items())
            remarks.append(Remark(prefix + cause, f"{key} is not set, so this is taken as {shown}"))
    return implied, remarks


def _partly_applied(base: Any, layers: Sequence[Changes], decided: Container[str]) -> Any:
    changes = {name: value for layer in layers for name, value in layer.items()}
    try:
        return updated(base, changes | _implied(base, changes, decided)[0])
    except InputError:  # Only all layers together need to be valid.
        return None


def _settings(base: Any, result: Any, names: Sequence[str]) -> list[Leaf]:
    """Those of a layer's keys by which its writer asks for something."""
    given = [leaf_of(result, name) for name in names]
    changed = [leaf for leaf in given if leaf.value != getattr(*path_to(base, leaf.name)[-1])]
    return changed if len(given) - len(changed) >= _DEFAULTS_IN_A_LISTING else given


def _unmet_need(params: Any, name: str) -> str | None:
    """The outermost condition for a parameter's effect that does not hold."""
    for group, key in path_to(params, name):
        fields = fields_of(group.__class__)
        for other, field in fields.items():
            if field.declaration.enables_group and other != key and not getattr(group, other):
                return f"{other} is {'on' if getattr(group, other) is False else 'above 0'}"
        condition = fields[key].declaration.only_if
        if condition and not condition.holds(group):
            return condition.text
    return None


def _degrees(leaf: Leaf) -> Iterator[Remark]:
    if leaf.declaration.unit != "rad":
        return
    limit, before = leaf.declaration.degrees_above, 0.0
    for angle in leaf.value if leaf.kind.is_list else [leaf.value]:
        # Headings along a path may wind up, but not by a whole turn at a time.
        if abs(angle) > limit and abs(angle - before) > limit:
            advice = f"for {angle:g} degrees, write {math.radians(angle):.4g}"
            yield Remark(leaf.name, f"{angle:g} is taken in radians; {advice}")
            return
        before = angle


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)
