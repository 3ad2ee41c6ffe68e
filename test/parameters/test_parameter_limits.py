"""Whatever a file holds, the answer is parameters or an `InputError`, and comes soon."""

import array
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.parameters.files import load
from fg_control.parameters.values import flatten, updated

HEAD = "mpc:\n  ros__parameters:\n"


def obstacles(count):
    rows = (
        f"      o{index}: {{position_m: [{index}.0, 9.0, 2.0], radius_m: 0.3}}\n"
        for index in range(count)
    )
    return f"{HEAD}    obstacles:\n{''.join(rows)}"


def rate(text):
    return f"{HEAD}    rate_hz: {text}\n"


TOO_MUCH = {
    "nesting": (lambda: rate("[" * 500 + "]" * 500), "limit of 32 levels"),
    "open brackets": (lambda: rate("[" * 10**6), "limit of 32 levels"),
    "digits": (lambda: rate("1" * 100_000 + "x"), "100,001 characters; the limit is 10,000"),
    "fewer digits": (lambda: rate("1" * 9_000 + "x"), "must be a number"),
    "quotes": (lambda: rate('\t"' + '\\"' * 100_000), "not valid YAML"),
    "key": (lambda: f"{HEAD}    {'k' * 10**6}: 1\n", "limit of 256 characters"),
    "later key": (lambda: f"{rate(50)}    {'k' * 10**6}: 1\n", "limit of 256 characters"),
    "shorter key": (lambda: f"{HEAD}    {'k' * 300}: 1\n", "limit of 256 characters"),
    "obstacles": (lambda: obstacles(5000), "obstacles: there are 5,000; the limit is 1,000"),
    "sections": (lambda: "".join(f"n{i}:\n" for i in range(2000)), "limit of 1,000 sections"),
    "keys": (lambda: HEAD + "    k: 1\n" * 51_000, "limit of 50,000 keys"),
    "values": (lambda: rate(f"[{'1,' * 600_000}]"), "limit of 500,000 values"),
    "lines": (lambda: "\n" * 600_000, "500,000 lines"),
    "size": (lambda: f"#{'-' * 99_999}\n" * 170, "16,000,000 characters"),
}


@pytest.mark.parametrize("case", TOO_MUCH)
def test_too_much_is_refused_soon_and_briefly(tmp_path, case):
    text, limit = TOO_MUCH[case]
    (tmp_path / "big.yaml").write_text(text())
    start_s = time.process_time()
    with pytest.raises(InputError, match=limit) as refusal:
        load(MpcParameters, "mpc", tmp_path / "big.yaml")
    assert time.process_time() - start_s < 4.0
    assert len(str(refusal.value)) < 500


def test_what_users_bring_loads_quickly(tmp_path):
    path, points = tmp_path / "big.yaml", np.random.default_rng(0).uniform(0, 50, 30_000).tolist()
    path.write_text(obstacles(1000) + f"    reference: {{kind: waypoints, waypoints_m: {points}}}")
    start_s = time.process_time()
    params = load(MpcParameters, "mpc", path)
    assert time.process_time() - start_s < 2.0
    assert (len(params.obstacles), list(params.reference.waypoints_m)) == (1000, points)


def test_many_wildcards_do_not_backtrack(tmp_path):
    (tmp_path / "a.yaml").write_text(rate(50).replace("mpc", "/**" * 70 + "/other"))
    assert load(MpcParameters, "/a/b/c/d/e/f/g/mpc", tmp_path / "a.yaml") == MpcParameters()


@pytest.mark.parametrize("container", [list, np.array, lambda items: array.array("d", items)])
@pytest.mark.parametrize(("bad", "cause"), [(np.nan, "finite"), (1e9, "at most"), (-1e9, "least")])
def test_one_bad_value_in_a_long_list_is_found(container, bad, cause):
    with pytest.raises(InputError, match=cause):
        updated(MpcParameters(), {"reference.waypoints_m": container([1.0] * 298 + [bad, 1.0])})


def test_a_list_has_a_limit():
    with pytest.raises(InputError, match="has 3,000,000 values; the limit is"):
        updated(MpcParameters(), {"reference.waypoints_m": np.zeros(3_000_000)})


PIECES = [
    *"\t\n :,;-[]{}\"'#&*!|>?%\\/0e.\x85\u2028\ufeff\x00ä٣",
    *(
        HEAD,
        "\n    ",
        "/**",
        "---",
        "\\U",
        "FFFF",
        "0x",
        ".nan",
        "1e999",
        "<name>",
        "ros__parameters",
    ),
    *(
        "obstacles",
        "geofence",
        "size_m",
        "shape",
        "reference.waypoints_m",
        "factor_modules",
        "~a.py",
    ),
]


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 250), st.sampled_from(PIECES) | st.binary(max_size=3))))
def test_any_bytes_are_read_or_refused(tmp_path_factory, insertions):
    data = (obstacles(2) + "    geofence:\n      size_m: [8, 6]\n").encode()
    for at, piece in insertions:
        data = data[:at] + (piece if isinstance(piece, bytes) else piece.encode()) + data[at:]
    path = tmp_path_factory.getbasetemp() / "fuzzed.yaml"
    path.write_bytes(data)
    try:
        params = load(MpcParameters, "mpc", path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert updated(MpcParameters(), flatten(params)) == params
