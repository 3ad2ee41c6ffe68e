"""Formats a command's summary for programs and for people."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from typing import Any


def as_json(summary: Mapping[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain(summary), indent=2, allow_nan=False)


def as_text(summary: Mapping[str, Any]) -> str:
    """One aligned line for each value."""
    rows = list(_rows(_plain(summary), ""))
    width = max((len(label) for label, _ in rows), default=0)
    return "\n".join(f"{label:<{width}}  {text}".rstrip() for label, text in rows)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _rows(values: dict[str, Any], indent: str) -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, dict) and value:
            yield indent + name, ""
            yield from _rows(value, indent + "  ")
        elif isinstance(value, list) and value and isinstance(value[0], str | dict):
            for index, item in enumerate(value):
                yield "" if index else indent + name, _shown(item)
        else:
            yield indent + name, _shown(value)


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 100 else f"{value:.2f}"
    if isinstance(value, dict):
        return ", ".join(f"{name} {_shown(item)}" for name, item in value.items()) or "-"
    if isinstance(value, list):
        return ", ".join(map(_shown, value)) or "-"
    return "-" if value is None else str(value)
