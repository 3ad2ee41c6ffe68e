"""The cache of compiled code, and life without it."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from fg_control.core.codegen import library

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

SOURCE = "int answer(void) { return 42; }"
LOAD = f"from fg_control.core.codegen.library import *; print(load_library({SOURCE!r}).answer())"
SOLVE = """
import numpy as np, fg_control as fg
graph = fg.Graph()
poses = [graph.add_variable(fg.SE2([k, 0.1 * k], 0.2), fixed=k == 0) for k in range(8)]
for first, second in [*zip(poses, poses[1:]), (0, 7)]:
    graph.add_factor(fg.factors.between, [first, second], fg.SE2([second - first, 0.3], 0.1))
graph.add_equality(lambda pose: pose.translation[0] - 3.5, 3)
graph.add_inequality(lambda pose: -0.2 - pose.translation[1], 5)
result = graph.optimize()
print(result.final_cost, result.iterations, *graph[7].log(), *graph.covariance(6).ravel())
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FG_CONTROL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def python(code, checkout, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=checkout,
        env={**os.environ, **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_processes_that_start_together_compile_once(cache, tmp_path, checkout):
    slow = tmp_path / "slow-cc"
    slow.write_text('#!/bin/sh\necho run >> "$0.log"\nsleep 0.3\nexec cc "$@"\n')
    slow.chmod(0o700)
    processes = [python(LOAD, checkout, CC=str(slow)) for _ in range(3)]
    assert [process.communicate()[0] for process in processes] == ["42\n"] * 3
    assert (tmp_path / "slow-cc.log").read_text() == "run\n"


@pytest.mark.parametrize("kept_share", [0.0, 0.5])
def test_a_truncated_file_is_rebuilt(cache, checkout, kept_share):
    python(LOAD, checkout).communicate()
    (path,) = cache.glob("*.so")
    os.truncate(path, int(kept_share * path.stat().st_size))
    assert python(LOAD, checkout).communicate() == ("42\n", "")


def test_a_warm_cache_needs_no_compiler(cache, monkeypatch):
    library.load_library(SOURCE)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert library.load_library(SOURCE).answer() == 42


def test_the_key_follows_the_code_and_the_processor(cache, monkeypatch):
    assert library.load_library(SOURCE).answer() == 42
    assert library.load_library(SOURCE.replace("42", "43")).answer() == 43
    monkeypatch.setattr(library, "_processor", lambda: "another processor")
    assert library.load_library(SOURCE).answer() == 42
    assert len(list(cache.glob("*.so"))) == 3


def test_a_folder_that_cannot_be_made_costs_only_a_warning(cache):
    cache.write_text("a file is in the way")
    with pytest.warns(RuntimeWarning, match="FG_CONTROL_CACHE"):
        assert library.load_library(SOURCE).answer() == 42


def test_a_folder_that_others_can_write_is_not_used(cache):
    cache.mkdir()
    cache.chmod(0o777)
    with pytest.warns(RuntimeWarning, match="other users"):
        assert library.load_library(SOURCE).answer() == 42
    assert not list(cache.iterdir())


def test_a_failing_compiler_is_named(cache, monkeypatch):
    monkeypatch.setenv("CC", "false")
    with pytest.warns(RuntimeWarning, match="false failed"):
        assert library.load_library(SOURCE) is None


def test_no_compiler_gives_the_same_results(tmp_path, checkout):
    compiled, quiet = python(SOLVE, checkout).communicate()
    bare = python(SOLVE, checkout, CC="no-such-compiler", FG_CONTROL_CACHE=str(tmp_path))
    interpreted, warning = bare.communicate()
    assert not quiet
    assert warning.count("no C compiler was found") == 1
    numbers = [np.array(text.split(), dtype=float) for text in (compiled, interpreted)]
    assert len(numbers[0]) == 14
    np.testing.assert_allclose(*numbers, atol=1e-8)
