"""IMU samples that were stamped on arrival, several at a time."""

import numpy as np
import pytest
from log_writers import Messages, bag_writer, make_flight, write_table, write_text_files

import fg_control as fg
from fg_control.logs.recording import Kind

FLIGHT = make_flight(4.0)
ROWS = np.arange(400)


def as_bag(folder, stamps_ns):
    messages = Messages(FLIGHT, ros1=False)
    with bag_writer(folder / "run", "mcap") as writer:
        imu, odometry = (
            writer.add_connection(name, kind.value, typestore=messages.store)
            for name, kind in (("/imu", Kind.IMU), ("/odom", Kind.ODOMETRY))
        )
        for row, stamp_ns in enumerate(stamps_ns.tolist()):
            sample = messages.build(Kind.IMU, row)
            sample.header.stamp.sec, sample.header.stamp.nanosec = divmod(stamp_ns, 10**9)
            writer.write(imu, stamp_ns + row, messages.serialize(sample, Kind.IMU.value))
            if row in FLIGHT.pose_rows:
                pose = messages.serialize(messages.build(Kind.ODOMETRY, row), Kind.ODOMETRY.value)
                writer.write(odometry, int(FLIGHT.stamps_ns[row]) + 10**7 + 500, pose)
    return {"log": folder / "run"}


def as_tables(folder, stamps_ns):
    imu, poses, _ = write_text_files(folder, FLIGHT)
    write_table(imu, "time,wx,wy,wz,ax,ay,az", stamps_ns, np.hstack([FLIGHT.gyro, FLIGHT.forces]))
    return {"imu": imu, "odometry": poses}


@pytest.mark.parametrize("written", [as_bag, as_tables])
@pytest.mark.parametrize("apart_ns", [0, 20_000])
def test_all_samples_are_used_at_their_true_times(tmp_path, written, apart_ns):
    result = fg.replay(**written(tmp_path, FLIGHT.stamps_ns[ROWS | 3] + ROWS % 4 * apart_ns))
    (warning,) = result.summary["warnings"]
    assert "stamped about 4 at a time" in warning
    count = len(result.estimate.stamps_ns)
    assert count > 370
    assert (result.estimate.stamps_ns == FLIGHT.stamps_ns[-count:] + 3 * apart_ns).all()
    np.testing.assert_allclose(result.estimate.positions_m, FLIGHT.positions[-count:], atol=0.05)


def test_stamps_with_jitter_are_left_as_they_are(tmp_path):
    stamps_ns = FLIGHT.stamps_ns + np.random.default_rng(0).integers(-3e6, 3e6, 400)
    result = fg.replay(**as_tables(tmp_path, stamps_ns))
    assert set(result.estimate.stamps_ns) <= set(stamps_ns)
