"""Compiled loops and chains, against CasADi's interpreter and NumPy."""

import platform
import shutil
from itertools import product

import casadi
import numpy as np
import pytest

from fg_control.core.codegen import chain, kernel, lanes
from fg_control.core.codegen.chain import Chain, Copy, shifts
from fg_control.core.codegen.kernel import BoundKernel, Kernel, rows_of
from fg_control.core.codegen.library import load_library
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.traced import _OPERATIONS

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

AWKWARD = [0.0, -0.0, 0.3, -0.7, 1.0, 2.5, -4.0, 1e-9, np.nan]


def every_operation():
    """All that a user's function can do, and the derivatives of that."""
    point = casadi.SX.sym("point", 2)
    x, y = casadi.vertsplit(point)
    values = [casadi.if_else(x < y, x, 2 * y), casadi.fmin(x, np.inf), 1 / x]
    values += [x**power for power in (0.5, 1.5, 2.5, -0.5, -1.5, -2.5, 0.3)]
    for operation in _OPERATIONS.values():
        try:
            value = operation(x)
        except (TypeError, NotImplementedError):
            value = NotImplemented
        values.append(operation(x, y) if value is NotImplemented else value)
    values = casadi.vertcat(*values)
    return [point], [values, casadi.vec(casadi.jacobian(values, point))]


def run(made, points, is_live=None):
    outputs = [np.full((len(points), size), 7.0) for size in made.output_sizes]
    bound = BoundKernel(made, [rows_of(a, len(points)) for a in (points, *outputs)], is_live)
    bound()
    return bound, outputs


@pytest.fixture
def always_in_lanes(monkeypatch):
    monkeypatch.setattr(lanes, "_OPERATIONS_PER_MOVE", 0)


@pytest.mark.parametrize("hidden", [[], ["__AVX512F__"], ["__AVX512F__", "__AVX__"]])
def test_lanes_give_what_the_interpreter_gives(always_in_lanes, monkeypatch, hidden):
    if hidden and platform.machine() != "x86_64":
        pytest.skip("the widths are chosen by x86 macros")
    prefix = "".join(f"#undef {macro}\n" for macro in hidden)
    monkeypatch.setattr(kernel, "load_library", lambda source: load_library(prefix + source))
    points = np.array(list(product(AWKWARD, AWKWARD)))
    wide = Kernel(*every_operation(), independent=True)
    assert "Lanes" in wide._source()
    assert wide.native is not None
    ours = np.hstack(run(wide, points)[1])
    expected = np.hstack(run(Kernel(*every_operation(), compiled=False), points)[1])
    # 1 / √-0 has the other sign than pow's infinity.
    np.testing.assert_array_equal(np.isinf(ours), np.isinf(expected))
    is_bounded = ~np.isinf(expected)
    np.testing.assert_allclose(ours[is_bounded], expected[is_bounded], rtol=1e-13, atol=1e-15)


def test_a_row_at_a_time_gives_what_the_interpreter_gives():
    points = np.array(list(product(AWKWARD, AWKWARD)))
    ours, expected = (run(Kernel(*every_operation(), c), points)[1] for c in (True, False))
    np.testing.assert_allclose(np.hstack(ours), np.hstack(expected), rtol=1e-13, atol=1e-15)


def test_an_operation_without_a_form_runs_row_by_row(always_in_lanes):
    x = casadi.SX.sym("x")
    made = Kernel([x], [casadi.erf(x)], independent=True)
    assert "Lanes" not in made._source()
    np.testing.assert_allclose(run(made, np.array([[0.5]]))[1][0], 0.5204998778130465)


@pytest.mark.parametrize("options", [{}, {"independent": True}, {"compiled": False}])
@pytest.mark.parametrize("flags_per_row", [0, 3])
def test_rows_that_come_and_go(always_in_lanes, options, flags_per_row):
    random, x = np.random.default_rng(0), casadi.SX.sym("x")
    points = np.zeros((21, 1))
    is_live = np.ones(flags_per_row * len(points), dtype=bool)
    made = Kernel([x], [casadi.sin(x) + 2], **options)
    bound, (out,) = run(made, points, is_live if flags_per_row else None)
    for share in (0.5, 0.0, 0.1, 1.0, 0.9, 0.5):
        points[:] = random.normal(size=points.shape)
        bound.active[:] = random.random(len(points)) < share
        bound()
        np.testing.assert_allclose(out, (np.sin(points) + 2) * bound.active[:, None])
        assert is_live.tolist() == np.repeat(bound.active, flags_per_row).tolist()


@pytest.mark.parametrize("has_compiler", [True, False])
def test_a_chain_runs_its_steps_in_order(monkeypatch, has_compiler):
    if not has_compiler:
        monkeypatch.setattr(chain, "_library", lambda: None)
    table, flags = np.arange(24.0).reshape(6, 4), np.array([True, False, False, True])
    expected, row, doubled = table.copy(), np.array([-1.0, -2.0]), np.zeros((6, 4))
    Chain(
        *shifts(table[::2], flags),
        Copy(row, table[:, 2:]),
        CompiledFunction(np.add, table[0], table[0]).bind(table, table, out=doubled),
    )()
    expected[0:4:2], expected[:, 2:] = expected[2::2], row
    np.testing.assert_array_equal(doubled, 2 * expected)
    assert flags.tolist() == [False, False, True, True]


def test_a_copy_refuses_what_it_would_garble():
    table = np.zeros((3, 3))
    for source, target in [(table.T, table), (table.astype(int), table), (table[0], table[:, 0])]:
        with pytest.raises(TypeError, match="contiguous rows"):
            Copy(source, target)
