"""Trajectories as TUM text: time in s, position, quaternion x y z w. Stamps keep every ns."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from fg_control.core.text import read_lines
from fg_control.logs.table import Table
from fg_control.records import NS_PER_S, Array

TUM_HEADER = "# time x y z qx qy qz qw\n"


def tum_line(stamp_ns: int, position_m: Iterable[float], orientation_xyzw: Iterable[float]) -> str:
    """One row. The stamp never passes through a float, which would round it to 200 ns."""
    seconds, nanoseconds = divmod(abs(int(stamp_ns)), NS_PER_S)
    sign = "-" if stamp_ns < 0 else ""
    values = " ".join(f"{value:.9f}" for value in (*position_m, *orientation_xyzw))
    return f"{sign}{seconds}.{nanoseconds:09d} {values}\n"


def write_tum(
    path: str | Path,
    stamps_ns: Iterable[int],
    positions_m: Iterable[Iterable[float]],
    orientations_xyzw: Iterable[Iterable[float]],
) -> None:
    """Write a whole trajectory."""
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        file.write(TUM_HEADER)
        for row in zip(stamps_ns, positions_m, orientations_xyzw, strict=True):
            file.write(tum_line(*row))


def read_tum(path: str | Path) -> tuple[Array, Array, Array]:
    """Stamps in ns (int64), positions (n, 3) and orientations (n, 4)."""
    rows = []
    if any(line.strip() and not line.startswith("#") for _, line in read_lines(path)):
        table = Table(Path(path), logging.getLogger(__name__).warning)
        if table.width != 8:
            raise table.error(table.first_line, f"{table.width} columns, where TUM has 8")
        rows = list(table.rows([0], range(1, 8)))
    stamps_ns = np.array([round(stamp * NS_PER_S) for _, (stamp,), _ in rows], dtype=np.int64)
    values = np.array([row for _, _, row in rows], dtype=float).reshape(-1, 7)
    return stamps_ns, values[:, :3], values[:, 3:]
