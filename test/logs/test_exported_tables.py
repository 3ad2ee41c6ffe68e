"""Tables of PlotJuggler and ulog2csv, and columns that are not understood."""

import re

import numpy as np
import pytest
from log_writers import (
    FLU_TO_FRD,
    make_flight,
    px4_fields,
    write_table,
    write_text_files,
    write_ulog,
)
from scipy.spatial.transform import Rotation

import fg_control as fg
from fg_control.errors import InputError
from fg_control.logs import columns
from fg_control.logs.opening import open_log
from fg_control.logs.replay.inputs import open_inputs
from fg_control.logs.text_log import TextFile

FLIGHT = make_flight(2.0)
ROWS = list(FLIGHT.pose_rows)
POSES = np.hstack([FLIGHT.noisy_positions, FLIGHT.rotations.as_quat()])


def read(path, expected=columns.POSES, topic=""):
    warnings = []
    records = list(TextFile(path, expected, warnings.append, topic=topic).records())
    return records, list(dict.fromkeys(warnings))


def small(tmp_path, header, values, name="poses.csv"):
    delimiter = "," if "," in header else " "
    return write_table(tmp_path / name, header, range(1, 6), [values] * 5, delimiter)


def assert_poses(samples, tolerance_ns=0):
    stamps_ns = [each.stamp_ns for each in samples]
    assert np.abs(stamps_ns - FLIGHT.stamps_ns[ROWS]).max() <= tolerance_ns
    positions = [each.position_world_m for each in samples]
    np.testing.assert_allclose(positions, FLIGHT.noisy_positions[ROWS], atol=1e-8)
    attitudes = Rotation.from_quat([each.orientation_xyzw for each in samples])
    assert (attitudes.inv() * FLIGHT.rotations[ROWS]).magnitude().max() < 1e-7


def assert_imu(samples):
    readings = [[*each.angular_velocity_rad_s, *each.specific_force_m_s2] for each in samples]
    np.testing.assert_allclose(readings, np.hstack([FLIGHT.gyro, FLIGHT.forces]), atol=1e-8)


def write_plotjuggler(path, topics):
    """A row for each message, with the other topics' columns empty and the names sorted."""
    names = sorted(f"{topic}/{name}" for topic, (_, own) in topics.items() for name in own)
    lines = []
    for row, stamp_ns in enumerate(FLIGHT.stamps_ns.tolist()):
        for topic, (rows, own) in topics.items():
            if row in rows:
                cells = {f"{topic}/{name}": f"{values[row]:.9f}" for name, values in own.items()}
                time = f"{stamp_ns / 1e9:.6f}"
                lines.append(",".join([time, *(cells.get(name, "") for name in names)]))
    path.write_text("\n".join([",".join(["__time", *names]), *lines]) + "\n")
    return path


def series(pattern, labels, values):
    return {pattern.format(label): own for label, own in zip(labels, values.T, strict=True)}


def ros_topics(has_stamps=True):
    stamp = series(
        "header/stamp/{}", ["sec", "nanosec"], np.array(divmod(FLIGHT.stamps_ns, 10**9)).T
    )
    stamp = stamp if has_stamps else {}
    imu = series("angular_velocity/{}", "xyz", FLIGHT.gyro)
    imu |= series("linear_acceleration/{}", "xyz", FLIGHT.forces)
    pose = series("pose/pose/position/{}", "xyz", POSES[:, :3])
    pose |= series("pose/pose/orientation/{}", "xyzw", POSES[:, 3:])
    return {"/imu": (range(200), stamp | imu), "/odom": (ROWS, stamp | pose)}


@pytest.mark.parametrize("has_stamps", [True, False])
def test_plotjuggler_s_export_of_ros_topics_is_read_by_name(tmp_path, has_stamps):
    path = write_plotjuggler(tmp_path / "export.csv", ros_topics(has_stamps))
    (imu, imu_warnings), (poses, warnings) = read(path, columns.IMU), read(path)
    assert_imu(imu)
    assert_poses(poses, 0 if has_stamps else 1000)
    assert imu_warnings == warnings == []


@pytest.mark.parametrize("element", ["pose/covariance[{},0]", "pose/covariance/[{};0]"])
def test_other_topics_and_fields_are_named(tmp_path, element):
    topics = ros_topics() | {"/z_battery": ([199], {"voltage": FLIGHT.gyro[:, 0]})}
    topics["/odom"][1].update(series(element, "012", FLIGHT.gyro))
    poses, (warning,) = read(write_plotjuggler(tmp_path / "export.csv", topics))
    assert_poses(poses)
    assert "line 1: pose/covariance, /z_battery/*: not understood or not used" in warning


def test_of_several_topics_none_is_guessed(tmp_path):
    topics = ros_topics()
    topics["/ground_truth"] = (range(200), topics["/odom"][1])
    path = write_plotjuggler(tmp_path / "export.csv", topics)
    with pytest.raises(InputError, match=r"several topics .* /ground_truth, /odom"):
        read(path)
    with pytest.raises(InputError, match="no topic mocap; there are"):
        read(path, topic="mocap")
    assert_poses(read(path, topic="odom")[0])
    assert len(read(path, columns.TRUTH)[0]) == 200


@pytest.mark.parametrize(
    ("space", "element", "has_stamps"),
    [("/fmu/out/", "[{}]", True), ("/px4_1/fmu/out/", ".{}", True), ("", ".0{}", False)],
)
def test_plotjuggler_s_export_of_px4_s_topics_is_converted(tmp_path, space, element, has_stamps):
    position, _, attitude = px4_fields(FLIGHT)
    stamp = {"timestamp": FLIGHT.stamps_ns // 1000} if has_stamps else {}
    imu = series(f"gyro_rad{element}", "012", FLIGHT.gyro @ FLU_TO_FRD)
    imu |= series(f"accelerometer_m_s2{element}", "012", FLIGHT.forces @ FLU_TO_FRD)
    turn, place = series(f"q{element}", "0123", attitude), series("{}", "xyz", position)
    topics = {
        "sensor_combined": (range(200), stamp | imu),
        "vehicle_odometry": (ROWS, stamp | turn | series(f"position{element}", "012", position)),
        "vehicle_local_position_v1": (ROWS, stamp | place),
        "vehicle_attitude": (ROWS, stamp | turn),
    }
    path = write_plotjuggler(tmp_path / "a.csv", {space + n: own for n, own in topics.items()})
    assert_imu(read(path, columns.IMU)[0])
    for topic in ("", "vehicle_local_position"):
        poses, warnings = read(path, topic=topic)
        assert_poses(poses, 0 if has_stamps else 1000)
        assert warnings == []


@pytest.mark.parametrize("layout", ["odometry", "old_odometry", "local_position"])
def test_the_files_of_ulog2csv_read_as_their_ulog_does(tmp_path, layout):
    ulog = write_ulog(tmp_path / "a.ulg", FLIGHT, layout)
    pytest.importorskip("pyulog.ulog2csv").convert_ulog2csv(str(ulog), None, None, ",", 0, 0)
    log = open_log(ulog, pytest.fail)
    assert len(log.topics) == 4
    for topic in log.topics:
        expected = columns.IMU if topic == "sensor_combined" else columns.POSES
        records, _ = read(tmp_path / f"a_{topic}_0.csv", expected)
        assert repr(records[-1]) == repr(list(log.read([topic]))[-1][1])
        assert len(records) == log.topics[topic].count


def test_a_local_position_without_its_attitude_says_so(tmp_path):
    (sample, *_), (warning,) = read(small(tmp_path, "timestamp,x,y,z,z_valid", [1, 2, 3, 1]))
    assert (sample.position_world_m.tolist(), sample.orientation_xyzw) == ([2, 1, -3], None)
    assert "no vehicle_attitude is in or beside it" in warning


@pytest.mark.parametrize(
    "header",
    [
        "time,pos_x,pos_y,pos_z,rot_x,rot_y,rot_z,rot_w",
        "time,/pos/x,/pos/y,/pos/z,/quat/x,/quat/y,/quat/z,/quat/w",
        "# time x y z qx qy qz qw in east north up",
    ],
)
def test_usual_names_of_a_quaternion_are_read(tmp_path, header):
    (sample, *_), warnings = read(small(tmp_path, header, [1, 2, 3, 0, 0.6, 0, 0.8]))
    assert (sample.orientation_xyzw.tolist(), warnings) == ([0, 0.6, 0, 0.8], [])


@pytest.mark.parametrize(
    ("header", "enu"),
    [
        ("time north east down", [2, 1, -3]),
        ("# t n e d", [2, 1, -3]),
        ("time,x_north_m,y_east_m,z_down [cm]", [2, 1, -0.03]),
        ("time east north up", [1, 2, 3]),
        ("time,northing,easting,altitude", [2, 1, 3]),
    ],
)
def test_points_of_the_compass_are_converted(tmp_path, header, enu):
    (sample, *_), warnings = read(small(tmp_path, header, [1, 2, 3], "poses.txt"))
    assert (sample.position_world_m.tolist(), warnings) == (enu, [])


def test_an_orientation_beside_north_east_down_is_converted_with_a_warning(tmp_path):
    position, _, attitude = px4_fields(FLIGHT)
    header, values = "time,north,east,down,qw,qx,qy,qz", np.hstack([position, attitude])[ROWS]
    poses, (warning,) = read(
        write_table(tmp_path / "a.csv", header, FLIGHT.stamps_ns[ROWS], values)
    )
    assert_poses(poses)
    assert "taken as forward, right, down" in warning


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("time,x,y,z,vx,vy,vz,quality", "vx, vy, vz, quality: not understood"),
        ("time,x,y,z,rot_x,rot_y,rot_z,frame_id", "rot_x, rot_y, rot_z: not .* qx, qy, qz, qw"),
        ("Zeit Ost Nord Höhe a b c k", "Zeit, Ost, .*not understood; read as time,x,y,z,qx"),
    ],
)
def test_a_column_that_is_not_read_by_its_name_is_named(tmp_path, header, named):
    _, (warning,) = read(small(tmp_path, header, [1, 2, 3, 0, 0, 0, 1], "poses.txt"))
    assert re.search(named, warning)


@pytest.mark.parametrize("header", ["time x_ned y_ned z_ned", "Zeit north Ost Tiefe"])
def test_names_that_speak_against_the_usual_order_are_refused(tmp_path, header):
    with pytest.raises(InputError, match=f"line 1: {header.replace(' ', ', ')}: not understood"):
        read(small(tmp_path, header, [1, 2, 3], "poses.txt"))


@pytest.mark.parametrize("apart_ns", [0, 7000])
@pytest.mark.parametrize("digits", [9, 3, 0])
def test_samples_stamped_four_at_a_time_are_all_read(tmp_path, apart_ns, digits):
    rows = np.arange(200)
    stamps_ns = (FLIGHT.stamps_ns[rows | 3] + rows % 4 * apart_ns).tolist()
    stamps = [f"{ns // 10**digits}.{ns % 10**digits:0{digits}d}" for ns in stamps_ns]
    readings = np.hstack([FLIGHT.gyro, FLIGHT.forces])
    path = write_table(tmp_path / "imu.csv", "time,wx,wy,wz,ax,ay,az", stamps, readings)
    samples, _ = read(path, columns.IMU)
    assert_imu(samples)
    assert [sample.stamp_ns for sample in samples] == stamps_ns


def test_an_export_of_plotjuggler_replays_as_one_log(tmp_path):
    topics = ros_topics()
    topics["/state"] = topics["/odom"]
    path = write_plotjuggler(tmp_path / "export.csv", topics)
    estimate = fg.replay(path, params={"sources.odometry.topic": "odom"}).estimate
    np.testing.assert_allclose(estimate.positions_m[-1], FLIGHT.positions[-1], atol=0.03)


def test_replay_names_keys_without_effect_by_what_the_log_holds(tmp_path):
    imu, poses, _ = write_text_files(tmp_path, FLIGHT)
    degrees = FLIGHT.positions[ROWS] / [111319.5, 110574.3, 1]
    fixes = write_table(tmp_path / "gps.csv", "time,lon,lat,alt", FLIGHT.stamps_ns[ROWS], degrees)
    params = {"gnss_origin": [0.0, 0.0, 0.0]}
    assert open_inputs([imu, fixes], params).warn.texts == []
    (warning,) = open_inputs([imu, poses], params).warn.texts
    assert "gnss_origin: has no effect" in warning


@pytest.mark.parametrize("change", [str.upper, lambda line: ",".join(line.split(",")[::-1])])
def test_case_and_order_of_an_export_s_columns_make_no_difference(tmp_path, change):
    path = write_plotjuggler(tmp_path / "export.csv", ros_topics(has_stamps=False))
    path.write_text("".join(change(line) + "\n" for line in path.read_text().splitlines()))
    poses, warnings = read(path)
    assert_poses(poses, 1000)
    assert warnings == []


def test_px4_s_stamps_are_microseconds_also_at_a_low_rate(tmp_path):
    header, stamps = "timestamp,x,y,z,z_valid", range(10**6, 2 * 10**6, 10**5)
    samples, _ = read(write_table(tmp_path / "a.csv", header, stamps, [[1, 2, 3, 1]] * 10))
    assert samples[1].stamp_ns == 1_100_000_000


def test_a_column_that_is_empty_throughout_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("time,x,y,z\n1,2,3,\n2,2,3,\n")
    with pytest.raises(InputError, match="no row has a number in each of the columns 1, 2, 3, 4"):
        read(tmp_path / "a.csv")
