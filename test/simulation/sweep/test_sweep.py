"""`fg-control sweep` on real worker processes, and on a real Dask scheduler on loopback."""

import contextlib
import csv
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from fg_control.cli.main import main
from fg_control.errors import InputError
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.sweep.grid import variations_of
from fg_control.simulation.sweep.job import Job, run_job

SHORT = """
scenario:
  ros__parameters: {duration_s: 1.0, true_state: true}
mpc:
  ros__parameters:
    reference: {kind: hover, height_m: 2.0}
    factor_modules: [hook.py]
simulator:
  ros__parameters: {model: random, initial_position_m: [0.0, 0.0, 2.0]}
"""
# Run as each flight starts. It does what a file in the worker's own folder asks for.
HOOK = """
import contextlib, os, pathlib, signal, time

def setup_controller(controller):
    if pathlib.Path("raise").exists():
        raise ZeroDivisionError("as asked")
    if pathlib.Path("die").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    with open("begun", "a") as begun:
        print(os.getpid(), file=begun)
    if pathlib.Path("hang").exists() and len(pathlib.Path("begun").read_text().split()) > 1:
        with contextlib.suppress(FileExistsError):
            os.symlink(str(os.getpid()), "hanging")
            time.sleep(600)
"""
VARY = ["--vary", "wind.velocity_m_s=[9,0,0],[0, 0, 0]", "--vary", "scenario.tell=truth"]
SWEEP = ["sweep", "short.yaml", "--seeds", "3", *VARY, "--out", "out", "--json"]


def prepare(folder):
    folder.mkdir(exist_ok=True)
    (folder / "short.yaml").write_text(SHORT)
    (folder / "hook.py").write_text(HOOK)
    return folder


def table(folder):
    """Without the wall times, which no two runs share."""
    with (folder / "out" / "flights.csv").open(newline="", encoding="utf-8") as stream:
        return [{k: v for k, v in row.items() if "_ms" not in k} for row in csv.DictReader(stream)]


def wait_for(condition):
    deadline_s = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
    return found


def hanging_worker(folder):
    wait_for((folder / "hanging").is_symlink)
    return int(os.readlink(folder / "hanging"))


@contextlib.contextmanager
def started(folder, module, *arguments, **options):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, env=environment, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture
def here(tmp_path, monkeypatch):
    # The workers inherit the path, in which the checkout may stand as the working directory.
    monkeypatch.setattr(sys, "path", list(map(os.path.abspath, sys.path)))
    monkeypatch.chdir(prepare(tmp_path))
    return tmp_path


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = prepare(tmp_path_factory.mktemp("undisturbed"))
    with started(folder, "fg_control", *SWEEP, "--workers", 2, stdout=subprocess.PIPE) as sweep:
        summary = json.loads(sweep.communicate()[0])
    assert sweep.returncode == 0
    return folder, summary


def test_there_is_a_row_for_each_flight_and_the_settings_are_ranked(undisturbed):
    folder, summary = undisturbed
    rows = table(folder)
    assert [(row["wind.velocity_m_s"], row["seed"]) for row in rows] == [
        (wind, seed) for wind in ("[9, 0, 0]", "[0, 0, 0]") for seed in "012"
    ]
    assert len({row["true_vehicle.mass_kg"] for row in rows}) == 3
    assert [each["setting"] for each in summary["ranking"]] == [2, 1]
    calm_m = [float(row["tracking_rmse_m"]) for row in rows[3:]]
    assert summary["ranking"][0]["mean_rmse_m"] == pytest.approx(sum(calm_m) / 3)
    assert summary["worst"][0]["setting"] == 1
    assert json.loads((folder / "out" / "summary.json").read_text()) == summary
    assert (folder / summary["report"]).read_bytes().startswith(b"\x89PNG")


def test_the_printed_command_flies_a_row_again(undisturbed, monkeypatch, capsys, caplog):
    folder, summary = undisturbed
    worst = summary["worst"][0]
    monkeypatch.chdir(folder)
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    main([*shlex.split(worst["command"])[1:], "--json"])
    again, row = json.loads(capsys.readouterr().out), table(folder)[worst["seed"]]
    for key in ("tracking_rmse_m", "tracking_max_m", "rocking_rad_s", "told_hover_thrust"):
        assert again[key] == float(row[key])
    assert "no effect" not in caplog.text


def test_ctrl_c_leaves_no_process_and_the_sweep_resumes(undisturbed, here, capsys):
    (here / "hang").touch()
    with started(here, "fg_control", *SWEEP, "--workers", 1) as sweep:
        worker = hanging_worker(here)
        assert main(SWEEP) == 2
        assert "another sweep is writing" in capsys.readouterr().err
        sweep.terminate()  # Handled as Ctrl-C, which a test run in the background would ignore.
        assert sweep.wait() == 130
    assert not Path(f"/proc/{worker}").exists()
    assert table(here) == table(undisturbed[0])[:1]

    with (here / "out" / "journal.jsonl").open("a") as journal:
        journal.write('{"setting": 2, "seed": 0, "summ')
    assert main([*SWEEP, "--workers", "1"]) == 0
    assert json.loads(capsys.readouterr().out)["resumed"] == 1
    assert len((here / "begun").read_text().split()) == 2 + 5
    assert table(here) == table(undisturbed[0])

    for other, cause in (
        (["--vary", "scenario.max_error_m=2"], "--vary"),
        (["--controller", "flatness"], "parameters"),
    ):
        assert main(SWEEP + other) == 2
        assert cause in capsys.readouterr().err.partition("holds the flights of a sweep")[2]
    (here / "out" / "journal.jsonl").unlink()
    assert main(SWEEP) == 2
    assert table(here) == table(undisturbed[0])


def test_a_killed_worker_loses_no_flight(undisturbed, here):
    (here / "hang").touch()
    with started(here, "fg_control", *SWEEP, "--workers", 1) as sweep:
        os.kill(hanging_worker(here), signal.SIGKILL)
        assert sweep.wait() == 0
    assert table(here) == table(undisturbed[0])


@pytest.mark.parametrize(("order", "cause"), [("raise", "ZeroDivisionError"), ("die", "3 workers")])
def test_a_flight_that_cannot_be_flown_is_a_row(here, order, cause, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    (here / order).touch()
    texts = ["=1+1", 'say "a, b"', "Säule $x$"] if order == "raise" else ["-"]
    vary = "scenario.description=" + ",".join(f"'{text}'" for text in texts)
    assert main([*SWEEP[:2], "--seeds", "1", "--vary", vary, "--workers", "1", "--out", "out"]) == 1
    rows = table(here)
    assert all(row["success"] == "False" and cause in row["failure"] for row in rows)
    assert [row["scenario.description"] for row in rows] == [f"'{texts[0]}", *texts[1:]]


def test_a_dask_cluster_gives_the_same_table_also_with_a_worker_killed(undisturbed, here):
    pytest.importorskip("distributed")
    # The workers never see the scenario, and their copy of the hook comes with each flight.
    (remote := here / "remote").mkdir()
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:

        def start(program, *arguments):
            module = f"distributed.cli.dask_{program}"
            process = stack.enter_context(started(remote, module, *arguments, *loopback))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", 0, "--scheduler-file", "scheduler.json")
        wait_for(lambda: [it for it in remote.glob("*.json") if it.read_text().endswith("}")])
        address = json.loads((remote / "scheduler.json").read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        options = ["--no-nanny", "--nthreads", 1, "--local-directory", remote]
        workers = {it.pid: it for it in (start("worker", address, *options) for _ in range(2))}

        assert main([*SWEEP, "--scheduler", address]) == 0
        assert table(here) == table(undisturbed[0])

        (remote / "hang").touch()
        with started(here, "fg_control", *SWEEP, "--scheduler", address, "--restart") as sweep:
            workers[hanging_worker(remote)].kill()
            assert sweep.wait() == 0
        assert table(here) == table(undisturbed[0])
    assert not (here / "begun").exists()


def test_a_worker_with_other_code_is_refused():
    job = replace(Job.of(load_scenario("hover")), code="of another version")
    with pytest.raises(InputError, match="differs"):
        run_job(job)


def test_a_scheduler_address_without_a_port_number_is_refused(here, capsys):
    pytest.importorskip("distributed")
    assert main([*SWEEP, "--scheduler", "127.0.0.1:x"]) == 2
    assert "expected tcp://HOST:PORT" in capsys.readouterr().err


def test_values_are_read_as_in_a_parameter_file():
    arguments = ["a=1,2.5,1e-3", "b = [1,2], [3, 4]", "c=on,hover,'x, y'"]
    assert variations_of(arguments) == {
        "a": [1, 2.5, 0.001],
        "b": [[1, 2], [3, 4]],
        "c": [True, "hover", "x, y"],
    }
    for bad in ("a", "a=", "=1", "a=[1,2", "a=1,,2", "a=b: 1", "a=1]\n    b: [2", "a=0,5, 1,5"):
        with pytest.raises(InputError, match="--vary"):
            variations_of([bad])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--seeds", "0"], "--seeds must be from 1"),
        (["--workers", "0"], "--workers must be from 1"),
        (["--vary", "mas_kg=1,2"], "the nearest is mass_kg"),
        (["--vary", "mass_kg=1,-2"], "--vary mass_kg: must be at least"),
        (["--vary", "seed=1,2"], "--first-seed"),
        (["--vary", "mass_kg=1", "--vary", "mass_kg=2"], "given twice"),
        (["--vary", "mass_kg=" + "1," * 1001], "over the limit of 1000"),
        (["--params", "robot"], "the flight has no end"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(here, capsys, arguments, cause):
    assert main(["sweep", "hover", "--seeds", "1", "--out", "out", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert not (here / "out").exists()
