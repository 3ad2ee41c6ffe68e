"""Finds the name that a user most likely meant."""

from collections.abc import Collection, Iterable
from difflib import SequenceMatcher

# Comparing takes cubic time at worst.
_COMPARED = 64


def similarity(first: str, second: str) -> float:
    """From 0 (nothing in common) to 1 (equal but for case)."""
    return SequenceMatcher(None, first[:_COMPARED].lower(), second[:_COMPARED].lower()).ratio()


def nearest(name: str, candidates: Iterable[str]) -> str:
    """The last part of a dotted name counts twice, which finds a key put in the wrong group."""
    last = name.rpartition(".")[2]
    return max(
        candidates,
        key=lambda other: similarity(name, other) + similarity(last, other.rpartition(".")[2]),
    )


def slips(names: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """Of names that may also belong to others, those that look like a known one mistyped."""
    meant = {name: nearest(name, known) for name in names if name not in known}
    return {name: other for name, other in meant.items() if similarity(name, other) >= 0.75}
