"""The frame round every subcommand, in a real process with a subcommand made for the test."""

import json
import os
import subprocess
import sys

import pytest

from fg_control.cli.version import VERSION
from fg_control.logs.summary import as_text

PROGRAM = """
import ctypes, os, signal, sys, types
from fg_control.cli import main
from fg_control.errors import InputError, SolveError
def run(args):
    {body}
sys.modules["fg_control.cli.trial"] = types.SimpleNamespace(add_arguments=id, run=run)
main.COMMANDS["trial"] = "for the test"
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main.main())
"""


def run_trial(body, *arguments, **environment):
    inherited = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
    command = [sys.executable, "-c", PROGRAM.format(body=body), "trial", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=inherited | environment)


def test_version():
    command = [sys.executable, "-m", "fg_control", "--version"]
    assert subprocess.check_output(command, text=True) == f"fg-control {VERSION}\n"


def test_json_is_strict_and_alone_on_standard_output():
    result = run_trial(
        "import numpy, pathlib; print('python'); os.system('echo child');"
        "ctypes.CDLL(None).puts(b'library');"
        "return {'a': numpy.array([1, numpy.nan]), 'b': {'c': pathlib.Path('x')}}",
        "--json",
    )
    assert json.loads(result.stdout) == {"a": [1.0, None], "b": {"c": "x"}}
    assert sorted(result.stderr.split()) == ["child", "library", "python"]
    assert result.returncode == 0


@pytest.mark.parametrize(
    ("body", "exit_code", "message"),
    [
        ("return {'success': False}", 1, ""),
        ("raise SolveError('singular')", 1, "fg-control: error: singular\n"),
        ("raise InputError('bad key')", 2, "fg-control: error: bad key\n"),
        ("open('absent/x')", 2, "fg-control: error: absent/x: No such file or directory\n"),
        ("signal.raise_signal(signal.SIGINT)", 130, "fg-control: interrupted\n"),
        ("signal.raise_signal(signal.SIGTERM)", 130, "fg-control: interrupted\n"),
    ],
)
def test_each_ending_has_an_exit_code_and_no_traceback(body, exit_code, message):
    result = run_trial(body)
    assert (result.returncode, result.stderr) == (exit_code, message)


@pytest.mark.parametrize(("chosen", "threads"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, None)])
def test_blas_has_one_thread_unless_the_user_chose(chosen, threads):
    body = "return {'numpy': 'numpy' in sys.modules, 'n': os.getenv('OPENBLAS_NUM_THREADS')}"
    assert json.loads(run_trial(body, "--json", **chosen).stdout) == {"numpy": False, "n": threads}


def test_the_summary_for_people_is_aligned():
    summary = {"success": True, "time_s": {"median": 0.00123456}, "notes": ["one", "two"]}
    assert as_text(summary).splitlines() == [
        "success   yes",
        "time_s",
        "  median  0.001235",
        "notes     one",
        "          two",
    ]
