from types import SimpleNamespace

import numpy as np
import pytest
from log_writers import make_flight
from scipy.spatial.transform import Rotation

from fg_control.logs import progress
from fg_control.logs.replay.scoring import Score
from fg_control.logs.replay.trace import Trace
from fg_control.records import VehicleState

FLIGHT = make_flight(15.0)


UNTURNED = Rotation.identity()


def score(rows, turn=UNTURNED, shift_m=0.0):
    poses = zip(
        FLIGHT.stamps_ns.tolist(), FLIGHT.positions, FLIGHT.rotations.as_quat(), strict=True
    )
    result = Score(SimpleNamespace(poses=lambda: poses))
    positions, velocities = turn.apply(FLIGHT.positions) + shift_m, turn.apply(FLIGHT.velocities)
    orientations = (turn * FLIGHT.rotations).as_quat()
    for row in rows:
        state = positions[row], orientations[row], velocities[row], FLIGHT.rates[row]
        result.add(VehicleState(int(FLIGHT.stamps_ns[row]), *state))
    result.finish(FLIGHT.stamps_ns[-1])
    return result


def test_every_truth_stamp_after_3_s_is_compared_even_between_sparse_states():
    result = score([*range(0, 1500, 20), 1499], shift_m=np.array([0.3, 0.0, 0.4]))
    assert (result.compared, result.missed) == (1200, 0)
    assert result.rmse_m() == pytest.approx(0.5, abs=1e-4)
    assert result.alignment().rmse_m < 1e-4


def test_alignment_undoes_yaw_and_shift_but_not_tilt():
    result = score(range(1500), Rotation.from_euler("z", 2.0), np.array([4e6, 5e5, 3.0]))
    assert result.alignment().yaw_rad == pytest.approx(-2.0)
    assert result.alignment().rmse_m < 1e-6
    assert result.attitude_rmse_rad() == pytest.approx(2.0)
    pairs = result.pairs.values
    np.testing.assert_allclose(result.alignment().apply(pairs[:, :3]), pairs[:, 3:6], atol=1e-6)
    assert score(range(1500), Rotation.from_euler("x", 0.2)).alignment().rmse_m > 0.1


def test_truth_in_a_gap_or_after_the_last_state_counts_as_missed():
    result = score([*range(500), *range(700, 1400)])
    assert result.missed == pytest.approx(300, abs=1)
    assert result.rmse_m() < 1e-9


def test_a_trace_stays_small_and_covers_the_whole_log_evenly():
    trace = Trace(1)
    for stamp in range(50_000):
        trace.add(stamp, -stamp)
    assert 3000 <= len(trace) <= 6000
    np.testing.assert_array_equal(trace.stamps_ns, np.arange(0, 50_000, 16))
    np.testing.assert_array_equal(trace.values[:, 0], -trace.stamps_ns)


def test_only_long_work_shows_progress(monkeypatch, capsys):
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr("tqdm.std.time", lambda: clock.now_s)
    with progress.progress_bar("replaying", 8) as shown:
        clock.now_s = 1.0
        shown.update()
        assert capsys.readouterr() == ("", "")
        clock.now_s = 6.1
        shown.update()
    assert capsys.readouterr().err.strip() == "replaying:  25%, 00:18 left"
