import numpy as np
import pytest
from log_writers import make_flight, write_text_files

from fg_control.errors import InputError
from fg_control.logs import columns
from fg_control.logs.stamps import with_arrival
from fg_control.logs.text_log import TextFile, TextRecording
from fg_control.logs.truth import Truth
from fg_control.logs.tum import read_tum, write_tum
from fg_control.records import GnssFix, OdometrySample

HEADER = "time,wx,wy,wz,ax,ay,az"
STAMPS_NS = [1403715523912143104 + 5_000_001 * row for row in range(8)]
READING = [0.125, -0.25, 0.375, 0.625, -0.875, 9.8125]
CLEAN = "\n".join([HEADER, *(",".join(map(str, [stamp, *READING])) for stamp in STAMPS_NS)]) + "\n"


def read(tmp_path, content, expected=columns.IMU, name="log.csv", imu_span_ns=None):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    warnings = []
    records = list(TextFile(path, expected, warnings.append, imu_span_ns).records())
    return records, list(dict.fromkeys(warnings))


def readings(samples):
    return [[*each.angular_velocity_rad_s, *each.specific_force_m_s2] for each in samples]


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


def quoted(line, delimiter=","):
    return delimiter.join(f'"{field}"' for field in line.split(","))


SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with tabs and CRLF": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": each_line(quoted).replace(".", ","),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n,,,,,,\n"),
    "title": "Flight 3, 2024-05-01, take 2\n\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "words round the names": "# format: " + CLEAN.replace(",", " ").replace("az", "az of run 2"),
    "comments": "# " + CLEAN.replace("\n", "\n# note\n"),
    "closing delimiter": each_line(lambda line: line + ","),
    "header repeated": CLEAN.replace(str(STAMPS_NS[4]), f"{HEADER}\n{STAMPS_NS[4]}"),
    "other columns": each_line(lambda line: ("frame," if "time" in line else "imu_link,") + line),
    "other order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "zero padding": CLEAN + "\0" * 5000,
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_same_samples(tmp_path, form):
    samples, warnings = read(tmp_path, SAVED_FORMS[form])
    assert [sample.stamp_ns for sample in samples] == STAMPS_NS
    assert readings(samples) == [READING] * 8
    assert warnings == []


@pytest.mark.parametrize(
    "header",
    [
        "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y,w_RS_S_z,a_RS_S_x [m s^-2],a_RS_S_y,a_RS_S_z",
        "Time,omegaX,omegaY,omegaZ,accelX,accelY,accelZ",
        "t_ns,gyro_x_rad_s,gyro_y,gyro_z,acc_x (m/s²),acc_y,acc_z",
        "field.header.stamp,"
        + ",".join(
            f"field.{q}.{a}" for q in ("angular_velocity", "linear_acceleration") for a in "xyz"
        ),
    ],
)
def test_usual_column_names_are_known(tmp_path, header):
    samples, warnings = read(tmp_path, CLEAN.replace(HEADER, header))
    assert (readings(samples), warnings) == ([READING] * 8, [])


def test_units_in_the_header_are_converted(tmp_path):
    header = "time,gx [°/s],gy (deg/s),gz_dps,ax [g],ay_mg,az"
    samples, _ = read(tmp_path, CLEAN.replace(HEADER, header))
    scales = [np.pi / 180] * 3 + [9.80665, 9.80665e-3, 1]
    np.testing.assert_allclose(readings(samples)[0], np.multiply(READING, scales))


def test_a_table_without_header_says_how_it_was_read(tmp_path):
    samples, (warning,) = read(tmp_path, CLEAN.partition("\n")[2])
    assert readings(samples) == [READING] * 8
    assert HEADER in warning


@pytest.mark.parametrize("start_ns", [0, 670_614_708_000, 1403715523912143104])
@pytest.mark.parametrize("imu_digits", [9, 6, 3, 0])
@pytest.mark.parametrize("pose_digits", [9, 6, 3, 0])
def test_stamp_units_are_found(tmp_path, start_ns, imu_digits, pose_digits):
    def table(header, stamps_ns, digits, values):
        stamps = [f"{ns // 10**digits}.{ns % 10**digits:0{digits}d}" for ns in stamps_ns]
        return "\n".join([header, *(f"{stamp},{values}" for stamp in stamps)]) + "\n"

    imu_ns = [start_ns + 20_000_000 * row for row in range(200)]
    (tmp_path / "imu.csv").write_text(table(HEADER, imu_ns, imu_digits, "0,0,0,0,0,9.8"))
    (tmp_path / "gps.csv").write_text(table("time,x,y,z", imu_ns[::50], pose_digits, "1,2,3"))
    log = TextRecording(tmp_path / "imu.csv", tmp_path / "gps.csv", pytest.fail)
    assert [record.stamp_ns for _, record in log.read(log.topics)] == sorted(imu_ns + imu_ns[::50])


def test_the_unit_of_stamps_on_another_clock_follows_from_their_duration(tmp_path):
    text = "time,x,y,z\n" + "".join(f"{5000 + 50 * row},1,2,3\n" for row in range(200))
    records, _ = read(tmp_path, text, columns.POSES, imu_span_ns=(10**18, 10**18 + 10**10))
    assert records[1].stamp_ns == 5_050_000_000


def test_seconds_and_nanoseconds_may_be_two_columns(tmp_path):
    text = "sec,nanosec,x,y,z\n1700000000,5,1,2,3\n1700000000,100000005,1,2,3\n"
    records, _ = read(tmp_path, text, columns.POSES)
    assert [each.stamp_ns for each in records] == [1700000000000000005, 1700000000100000005]


def test_fixes_and_twists_are_told_by_the_header(tmp_path):
    (fix,), _ = read(tmp_path, "time [s],lon,lat,alt\n1.5,8.5,47.5,500\n", columns.POSES)
    assert fix == GnssFix(1_500_000_000, 47.5, 8.5, 500.0)
    header = "time [s],twist.linear.x,twist.linear.y,twist.linear.z"
    (twist,), _ = read(tmp_path, f"{header}\n1.5,1,2,3\n", columns.POSES)
    assert twist.position_world_m is None
    assert twist.velocity_body_m_s.tolist() == [1, 2, 3]


def test_the_header_tells_the_order_of_the_quaternion(tmp_path):
    flight = make_flight(1.0)
    _, tum, w_first = write_text_files(tmp_path, flight)
    for path, rows in ((tum, flight.pose_rows), (w_first, slice(None))):
        stamps, _, orientations = zip(*Truth(path, None, pytest.fail).poses(), strict=True)
        assert list(stamps) == flight.stamps_ns[rows].tolist()
        np.testing.assert_allclose(orientations, flight.rotations.as_quat()[rows], atol=1e-9)


LAST = f"{STAMPS_NS[4]},0.125"
BROKEN = {
    "word": (CLEAN.replace(LAST, f"{STAMPS_NS[4]},oops"), "line 6: 'oops' in column 2 is not a"),
    "first row": (CLEAN.replace("0.125,-0.25,0.375,0.625", "a,b,c,d", 1), "line 2: 'a' in column"),
    "formula error": (CLEAN.replace(str(STAMPS_NS[4]), "#DIV/0!"), "line 6: '#DIV/0!'"),
    "huge stamp": (CLEAN.replace(str(STAMPS_NS[4]), "14e9999999"), "line 6: .*out of range"),
    "short row": (CLEAN.replace(LAST + ",", "1,"), "line 6: 6 columns, where line 2 has 7"),
    "long row": (CLEAN.replace(LAST, LAST + ",1"), "line 6: 8 columns"),
    "commas twice": (CLEAN.replace(".", ","), "line 2: 13 columns under a header of 7"),
    "two marks": (CLEAN.replace(",", ";").replace("9.8125", "9,812"), "line 2: '9,812'.*ambiguous"),
    "missing column": (CLEAN.replace("wz", "temperature"), "line 1: .*no column for gyro z"),
    "column twice": (
        each_line(lambda row: row + (",t" if "time" in row else ",1")),
        "line 1: .*same",
    ),
    "unknown unit": (CLEAN.replace("wx", "wx [rpm]"), r"line 1: the unit of 'wx \[rpm\]'"),
    "wrong unit": (CLEAN.replace("time", "time [ms]"), "line 2: the header says ms.*like ns"),
    "newest first": ("\n".join([HEADER, *CLEAN.split()[:0:-1]]), "line 2: .*run backwards"),
    "rounded": (HEADER + "\n1.40372E+18,0,0,0,0,0,9.8" * 9, "line 2: .*spreadsheet"),
    "no names": ("1,2,3,4,5\n2,2,3,4,5\n", "line 1: 5 columns and no header"),
    "only a header": (HEADER + "\n", "line 1: no row of numbers"),
    "empty": ("", "no row of numbers"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_file_is_named_with_line_and_cause(tmp_path, fault):
    content, cause = BROKEN[fault]
    with pytest.raises(InputError, match=rf"log\.csv[,:] {cause}"):
        read(tmp_path, content)


def test_columns_that_are_no_quaternion_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 1: the quaternion's length is 3\.74"):
        read(tmp_path, "1.0 0 0 0 1 2 3 0\n", columns.POSES, "poses.tum")


@pytest.mark.parametrize("padding", ["", "\0" * 100])
def test_a_cut_anywhere_in_the_last_row_loses_that_row_alone(tmp_path, padding):
    for missing in range(2, len(CLEAN.splitlines()[-1]) + 1):
        samples, (warning,) = read(tmp_path, CLEAN[:-missing] + padding)
        assert readings(samples) == [READING] * 7
        assert "line 9: cut off" in warning


@pytest.mark.parametrize("hole", ["", "nan", "NaN", "inf", "#N/A"])
def test_rows_with_holes_are_left_out_with_a_warning(tmp_path, hole):
    samples, (warning,) = read(tmp_path, CLEAN.replace(LAST, f"{STAMPS_NS[4]},{hole}"))
    assert len(samples) == 7
    assert "line 6" in warning


def test_a_stray_stamp_keeps_its_place_and_a_clock_jump_starts_a_new_lap():
    seconds = [10, 11, 9000, 12, 0, 13, 14, 2, 3]
    keys = [key for key, _ in with_arrival(OdometrySample(s * 10**9) for s in seconds)]
    assert keys == sorted(keys)
    assert [jumps for jumps, _ in keys] == [0] * 7 + [1] * 2


def test_a_stray_stamp_in_the_truth_is_passed_over(tmp_path):
    (tmp_path / "truth.csv").write_text("t,x,y,z\n1,0,0,0\n2,0,0,0\n9e3,0,0,0\n3,0,0,0\n4,0,0,0\n")
    poses = Truth(tmp_path / "truth.csv", None, pytest.fail).poses()
    assert [stamp_ns // 10**9 for stamp_ns, _, _ in poses] == [1, 2, 3, 4]


def test_tum_keeps_every_nanosecond(tmp_path):
    stamps_ns = [-1_500_000_001, -1, 0, 1403715523912143104, 2**63 - 1]
    positions, orientations = np.arange(15.0).reshape(5, 3) / 7, np.full((5, 4), 0.5)
    write_tum(tmp_path / "a.tum", np.array(stamps_ns), positions, orientations)
    read_back = read_tum(tmp_path / "a.tum")
    assert read_back[0].tolist() == stamps_ns
    np.testing.assert_allclose(read_back[1], positions, atol=1e-9)
    np.testing.assert_array_equal(read_back[2], orientations)
    write_tum(tmp_path / "a.tum", [], [], [])
    assert read_tum(tmp_path / "a.tum")[1].shape == (0, 3)


@pytest.mark.parametrize(
    "names", ["q0,q1,q2,q3", "q[0],q[1],q[2],q[3]", "Roll (deg),pitch,yaw_rad,n"]
)
def test_an_orientation_of_unknown_convention_is_not_dropped_in_silence(tmp_path, names):
    text = f"time,x,y,z,{names}\n" + "".join(f"{row},1,2,3,1,0,0,0\n" for row in range(5))
    records, (warning,) = read(tmp_path, text, columns.POSES)
    assert records[0].orientation_xyzw is None
    assert f"line 1: {', '.join(names.split(',')[:3])}" in warning and "not read" in warning
