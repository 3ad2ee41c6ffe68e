"""Runs the library's examples, and holds them to the figures that they promise."""

import runpy

import pytest

import fg_control as fg


@pytest.fixture
def example(checkout, monkeypatch):
    def run(name, *arguments):
        return runpy.run_path(str(checkout / "examples" / f"{name}.py"))["main"](*arguments)

    monkeypatch.setenv("MPLBACKEND", "Agg")
    return run


def test_custom_factor(checkout, capsys):
    runpy.run_path(str(checkout / "examples" / "custom_factor.py"))
    assert "position [3. 4.] m, clock error 2.000000 m" in capsys.readouterr().out


def test_constrained_minimum(example):
    figures = example("constrained_minimum")
    assert figures["kkt"][0] <= 6
    assert all(error < 1e-4 for _, error in figures.values())


def test_cruise_control(example):
    for (drag, _), result in example("cruise_control").items():
        assert result.converged
        assert result.iterations <= (2 if drag == "linear" else 4)
        assert result.violation <= 1e-8


def test_simulated_satellite(example):
    rmse_km = example("satellite", ["--steps", "400", "--windows", "40"])
    assert rmse_km["batch"] < rmse_km["window 40, delayed"] < rmse_km["window 40, real-time"]
    assert rmse_km["batch"] < rmse_km["EKF"] / 5


def test_the_tutorials_satellite(example, shared_data):
    path = shared_data / "satellite" / "slide_example.npz"
    assert example("satellite", [str(path), "--windows"])["batch"] <= 20


def test_landmarks(example, tmp_path):
    pytest.importorskip("matplotlib")
    figures = example("landmarks", ["--plot", str(tmp_path / "landmarks.png")])
    result, error = figures["without noise"]
    assert error < 1e-9
    assert (result.optimized_ids, result.fixed_ids) == ([1, 2, 3, 4, 5], [0])
    assert (tmp_path / "landmarks.png").stat().st_size


def test_fixed_lag(example):
    rmse_m = example("fixed_lag")
    assert rmse_m["every pose"] < 0.35
    assert rmse_m["fixed lag"] == pytest.approx(rmse_m["every pose"], rel=0.01)


def test_pose_window(example):
    rmse_m = example("pose_window")
    assert rmse_m["sliding window"] < rmse_m["odometry alone"]
    assert rmse_m["sliding window"] == pytest.approx(rmse_m["whole graph"], rel=0.05)


def test_unicycle_mpc(example):
    distance_m, clearance_m, share_of_limit = example("unicycle_mpc", []).values()
    assert distance_m < 0.05
    assert -1e-6 < clearance_m < 0.05
    assert share_of_limit == pytest.approx(1, abs=1e-6)


def test_community_pose_graphs(example, shared_data, checkout):
    published = runpy.run_path(str(checkout / "examples" / "pose_graphs.py"))["GTSAM_COSTS"]
    costs = example("pose_graphs", [str(shared_data / "g2o" / f"{name}.g2o") for name in published])
    assert costs == pytest.approx(published, rel=1e-3)


def test_false_loop_closures(example, shared_data):
    rmse_m = example("false_loop_closures", [str(shared_data / "g2o" / "intel.g2o")])
    assert rmse_m["no defence"] > 5
    assert max(rmse_m[name] for name in ("Geman-McClure", "switchable", "max-mixture")) < 0.1


def test_the_first_example_of_the_manual(checkout):
    manual = (checkout / "docs" / "library.md").read_text(encoding="utf-8")
    names = {}
    exec(manual.split("```python\n")[1].split("```")[0], names)
    assert names["graph"][names["end"]].translation == pytest.approx([0.9, 0, 0.3], abs=1e-3)


@pytest.mark.parametrize("constraints", ["kkt", "augmented_lagrangian"])
def test_the_unicycle_from_awkward_starts(checkout, constraints):
    build = runpy.run_path(str(checkout / "examples" / "unicycle_mpc.py"))["build_horizon"]
    facing_away, inside_obstacle = fg.SE2([0, 2], 3.0), fg.SE2([2.4, 0])
    assert build(facing_away)[0].optimize(constraints=constraints).converged
    with pytest.raises(fg.SolveError, match=r"2 \(clearance\).*cannot all be met"):
        build(inside_obstacle)[0].optimize(constraints=constraints)
