"""Whatever a log holds, the answer is records or an `InputError`, and comes soon."""

import bz2
import io
import sqlite3
import struct
import time
from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from log_writers import make_flight, write_bag, write_ulog

from fg_control.errors import InputError
from fg_control.logs import columns, compression
from fg_control.logs.opening import open_log
from fg_control.logs.recovery import MCAP_MAGIC
from fg_control.logs.text_log import TextFile

FLIGHT = make_flight(0.2)
TABLE = "time,x,y,z\n" + "".join(f"{row}.5,1.0,2.0,3.0\n" for row in range(400))
EXPORT = (
    "__time,/a/header/stamp,/a/pose/position/x,/a/pose/position/y,/a/pose/position/z,"
    "/b/vehicle_odometry/position[0],/b/vehicle_odometry/position[1],"
    "/b/vehicle_odometry/position[2]\n1.0,1.0,1,2,3,,,\n1.1,,,,,4,5,6\n2.0,2.0,1,2,3,,,\n"
)
ULOG_HEADER = b"ULog\x01\x12\x35\x01" + bytes(8)


def read_log(path):
    warnings = []
    log = open_log(path, warnings.append)
    return list(log.read(log.topics)) if log else [], warnings


def read_table(path, topic=""):
    return list(TextFile(path, columns.POSES, lambda _: None, topic=topic).records())


@pytest.mark.parametrize("before", [0, 400], ids=["first", "late"])
@pytest.mark.parametrize(
    ("row", "limit"),
    [
        (lambda: f"1,2,3,{'1' * 100_000}x", "field is over the limit of 100,000 characters"),
        (lambda: f"1,2,3,{'1' * 99_000}x", "is not a number"),
        (lambda: f'1,2,3,"{"a" * 200_000}"', "field is over the limit of 100,000 characters"),
        (lambda: "1," * 5_000_000, "over the limit of 1,000,000 characters"),
        (lambda: "1," * 30_000, "limit of 20,000 columns|30001 columns"),
    ],
    ids=["digits", "fewer digits", "quoted", "line", "columns"],
)
def test_too_much_in_a_table_is_refused_soon(tmp_path, row, limit, before):
    lines = TABLE.splitlines()
    lines.insert(1 + before, row())
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    start_s = time.process_time()
    with pytest.raises(InputError, match=f"line {before + 2}: .*({limit})") as refusal:
        read_table(tmp_path / "a.csv")
    assert time.process_time() - start_s < 2.0 and len(str(refusal.value)) < 400


@pytest.mark.parametrize("piece", ["a[", "a_", "/a", "pose/", "a ", '"', "q[0"])
def test_a_long_title_does_not_make_a_pattern_backtrack(tmp_path, piece):
    (tmp_path / "a.csv").write_text(piece * 19_000 + "\n" + TABLE.partition("\n")[2])
    start_s = time.process_time()
    assert len(read_table(tmp_path / "a.csv")) == 400
    assert time.process_time() - start_s < 2.0


@pytest.mark.parametrize(
    ("form", "method"),
    [("ros1", "bz2"), ("ros1", "lz4"), ("mcap", "storage"), ("sqlite3", "message")],
)
@pytest.mark.parametrize("has_index", [True, False])
def test_a_chunk_is_unpacked_only_up_to_its_limit(tmp_path, monkeypatch, form, method, has_index):
    bag = write_bag(tmp_path / "run", FLIGHT, form, compression=method)
    file = bag if bag.is_file() else next(f for f in bag.iterdir() if f.suffix != ".yaml")
    if not has_index:
        file.write_bytes(file.read_bytes()[:-20])
    monkeypatch.setattr(compression, "LARGEST_CHUNK", 200)
    with pytest.raises(InputError, match="unpacks to over the limit of 200 bytes"):
        read_log(file)


def test_a_small_file_may_not_unpack_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(compression, "LARGEST_CHUNK", 10**6)
    (tmp_path / "a").write_bytes(packed := bz2.compress(bytes(10**6)) * 50)
    pieces = compression.Unpacker(tmp_path / "a").pieces(io.BytesIO(packed), "bz2")
    with pytest.raises(InputError, match="limit of 2,000 times its size"):
        sum(map(len, pieces))


def test_chunks_within_chunks_are_damage(tmp_path):
    pytest.importorskip("rosbags")
    data = b""
    for _ in range(1200):
        data = struct.pack("<BQ", 6, 40 + len(data)) + bytes(40) + data
    (tmp_path / "a.mcap").write_bytes(MCAP_MAGIC + data + b"\x01")
    assert "using the 0 messages" in read_log(tmp_path / "a.mcap")[1][0]


def test_a_database_whose_query_never_ends_is_damage(tmp_path):
    file = next(write_bag(tmp_path / "run", FLIGHT, "sqlite3").glob("*.db3"))
    with closing(sqlite3.connect(file)) as database:
        database.execute("ALTER TABLE messages RENAME TO kept")
        database.execute(
            "CREATE VIEW messages AS WITH RECURSIVE n(id) AS "
            "(SELECT 1 UNION ALL SELECT id + 1 FROM n) SELECT id, 1 AS topic_id FROM n"
        )
    records, (warning,) = read_log(file)
    assert len(records) == 24 and "without an index" in warning


def ulog_message(kind, body):
    return struct.pack("<Hc", len(body), kind) + body


@pytest.mark.parametrize(
    ("messages", "limit"),
    [
        ([(b"F", b"a:b[9999] x;"), (b"F", b"b:float[999] x;"), (b"A", b"\0\0\0a")], "5,000 fields"),
        ([(b"F", b"a:a x;"), (b"A", b"\0\0\0a")], "definitions are broken"),
        ([(b"F", b"a:uint64_t timestamp;"), *[(b"A", b"\0\0\0a")] * 3000], "2,000 topics"),
    ],
)
def test_a_ulog_s_definitions_have_limits(tmp_path, messages, limit):
    pytest.importorskip("pyulog")
    body = b"".join(ulog_message(*each) for each in messages)
    (tmp_path / "a.ulg").write_bytes(ULOG_HEADER + body)
    with pytest.raises(InputError, match=limit):
        read_log(tmp_path / "a.ulg")


def damaged(data, edits):
    for share, length, piece in edits:
        at = int(share * len(data))
        data = data[:at] + piece + data[at + length :]
    return data


def edits_with(pieces):
    edit = st.tuples(st.integers(0, 10**4).map(lambda n: n / 10**4), st.integers(0, 4), pieces)
    return st.lists(edit, min_size=1, max_size=6)


WORDS = [*',;\t "\n#[]/.-e0_', "nan", "1e999", "9e18", "time", "q[0]", "north", "__time", "٣"]


@settings(max_examples=300)
@given(
    st.sampled_from([(TABLE[:90], ""), (EXPORT, "a"), (EXPORT, "vehicle_odometry")]),
    edits_with(st.sampled_from(WORDS).map(str.encode) | st.binary(max_size=3)),
)
def test_any_table_is_read_or_refused(tmp_path_factory, sample, edits):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_bytes(damaged(sample[0].encode(), edits))
    with suppress(InputError):
        assert all(abs(record.stamp_ns) <= 2**63 for record in read_table(path, sample[1]))


@pytest.fixture(scope="module", params=["ros1", "mcap", "sqlite3", "ulog"])
def sound_log(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "log"
    if request.param == "ulog":
        return write_ulog(path, FLIGHT, "local_position")
    write_bag(path, FLIGHT, request.param)
    return path if path.is_file() else next(f for f in path.iterdir() if f.suffix != ".yaml")


@settings(max_examples=60)
@given(edits_with(st.binary(max_size=4) | st.just(b"\xff" * 4)), st.booleans())
def test_any_damage_to_a_log_is_read_past_or_refused(sound_log, edits, keeps_places):
    edits = [(at, len(piece) if keeps_places else length, piece) for at, length, piece in edits]
    path = sound_log.with_name("fuzzed")
    path.write_bytes(damaged(sound_log.read_bytes(), edits))
    with suppress(InputError):
        assert len(read_log(path)[0]) <= 40


def test_a_ulog_that_sends_its_reader_in_a_circle_is_refused(tmp_path):
    pytest.importorskip("pyulog")
    body = ulog_message(b"X", bytes(9000)) * 3 + struct.pack("<Hc", 18_007, b"X")
    (tmp_path / "a.ulg").write_bytes(ULOG_HEADER + body)
    with pytest.raises(InputError, match="circle"):
        read_log(tmp_path / "a.ulg")
