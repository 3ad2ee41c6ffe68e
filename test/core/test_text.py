import pytest

from fg_control.core.text import read_lines, read_text
from fg_control.errors import InputError

TEXT = "time,rate °/s\n\n1,2\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_ending_reads_alike(tmp_path, encoding, ending):
    path = tmp_path / "log.csv"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert list(read_lines(path)) == [(1, "time,rate °/s"), (2, ""), (3, "1,2")]
    assert read_text(path) == TEXT


def test_a_guessed_code_page_is_reported_once(tmp_path, caplog):
    path = tmp_path / "log.csv"
    path.write_bytes(b"a\n\xb0\n\xb5\n")
    read_text(path)
    assert caplog.messages == [f"{path}, line 2: not UTF-8, so read as Windows-1252"]


@pytest.mark.parametrize("content", [b"1 2\n3 4" + bytes(5000), "1 2\n3 4".encode("utf-16") + b"5"])
def test_a_file_cut_off_by_a_power_loss_yields_its_lines(tmp_path, content):
    path = tmp_path / "log.tum"
    path.write_bytes(content)
    assert read_text(path).startswith("1 2\n3 4")
    assert "\0" not in read_text(path)


def test_what_is_not_a_text_file_is_named(tmp_path):
    path = tmp_path / "flight.bin"
    with pytest.raises(InputError, match=r"flight\.bin: .*No such file"):
        read_text(path)
    with pytest.raises(InputError, match="Is a directory"):
        read_text(tmp_path)
    path.write_bytes(b"header\nab\0\0cd\nmore\n")
    with pytest.raises(InputError, match=r"flight\.bin, line 2: .*not text"):
        read_text(path)
