"""A topic of PX4 in a table, as ulog2csv or PlotJuggler writes it."""

from array import array

import numpy as np

from fg_control.logs import px4_topics
from fg_control.logs.columns import Columns, px4_columns
from fg_control.logs.px4_topics import Fields, Stream
from fg_control.logs.recording import Warn, unversioned
from fg_control.logs.table import Table

_NS_PER_US = 1000


def read_stream(table: Table, columns: Columns, unit_ns: int, warn: Warn) -> Stream:
    """The whole topic. A local position is joined with its attitude, if that can be found."""
    name, fields = columns.px4_name, _fields(table, columns, unit_ns)
    datasets = {name: (name, fields)}
    if attitude_name := px4_topics.ATTITUDE_TOPICS.get(name):
        if attitude := _attitude(table, columns, attitude_name, unit_ns, warn):
            datasets[attitude_name] = attitude_name, attitude
        else:
            warn(f"{table.path}: no {attitude_name} is in or beside it, so it gives positions only")
    problems: list[str] = []
    stream = px4_topics.find_streams(datasets, problems.append).get(name)
    if stream is None:
        raise table.error(table.first_line, problems[0] if problems else "no row is marked valid")
    for text in problems:
        warn(f"{table.path}: {text}")
    return stream


def _attitude(table: Table, own: Columns, name: str, unit_ns: int, warn: Warn) -> Fields | None:
    def renamed(text: str) -> str:
        return unversioned(text).replace(own.px4_name, name)

    if not own.topic:  # ulog2csv writes a file for each topic.
        path = table.path.with_name(renamed(table.path.name))
        if path == table.path or not path.is_file():
            return None
        table = Table(path, warn)
    columns = px4_columns(table, renamed(own.topic), name)
    return _fields(table, columns, columns.stamp_unit_ns or unit_ns) if columns else None


def _fields(table: Table, columns: Columns, unit_ns: int) -> Fields:
    indices = [index for (index,) in columns.quantities.values()]
    packed = array("d")
    for _, (stamp,), row in table.rows(columns.stamp, indices, columns.may_have_holes):
        packed.extend([round(stamp * unit_ns / _NS_PER_US), *row])
    values = np.array(packed).reshape(-1, 1 + len(indices))
    return dict(zip(["timestamp", *columns.quantities], values.T, strict=True))
