"""The compiled elimination and the SciPy one, against dense solves."""

import platform
from functools import partial

import numpy as np
import pytest
from random_systems import SHAPES, assert_solves_like_dense, dense_equations, random_system

from fg_control.core.codegen.library import load_library
from fg_control.core.linear import native
from fg_control.core.linear.portable import PortableSystem
from fg_control.core.linear.structure import Structure
from fg_control.core.linear.system import Rows


@pytest.fixture(params=["native", "portable"])
def make(request):
    if request.param == "portable":
        return PortableSystem
    if native.frontal_library() is None:
        pytest.skip("there is no C compiler")
    return partial(native.NativeSystem, library=native.frontal_library())


def one_variable(make, rows, equalities=()):
    matrix = np.array([*rows, *equalities], dtype=float)
    height, width = matrix.shape
    member = np.zeros((1, 1), dtype=int)
    structure = Structure(
        np.array([width] + [1] * len(equalities)), [member], [member] * len(equalities)
    )
    columns = np.tile(structure.first_unknown[0] + np.arange(width), height)
    multipliers = np.concatenate([np.full(len(rows), -1), structure.first_unknown[1:]])
    system = make(structure, Rows(np.arange(height + 1) * width, columns, multipliers))
    system.jacobian[:] = matrix.ravel()
    return system


@pytest.mark.parametrize("shape", SHAPES)
def test_random_structures_match_a_dense_solve(make, shape):
    for seed in range(5):
        assert_solves_like_dense(random_system(make, seed, **SHAPES[shape]))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the widths are chosen by x86 macros")
@pytest.mark.parametrize("hidden", [["__AVX512F__"], ["__AVX512F__", "__AVX__"]])
def test_narrower_vectors_give_the_same(hidden):
    source = native.frontal_source()
    library = load_library("".join(f"#undef {macro}\n" for macro in hidden) + source)
    if library is None:
        pytest.skip("there is no C compiler")
    for shape in SHAPES.values():
        make = partial(native.NativeSystem, library=library)
        assert_solves_like_dense(random_system(make, 7, **shape))


@pytest.mark.parametrize("row_count", [0, 2])
def test_a_system_without_unknowns(make, row_count):
    rows = Rows(np.arange(row_count + 1), np.zeros(row_count, dtype=int), np.full(row_count, -1))
    system = make(Structure(np.zeros(0, dtype=int), [], []), rows)
    system.targets[:] = system.jacobian[:] = 1.0
    assert system.factorize() == []
    system.solve()
    assert system.solution.tolist() == [0.0]
    assert not system.change.any()


def test_a_vanished_pivot_is_named_and_the_step_stays_optimal(make):
    system = one_variable(make, [[1, 1, 0], [2, 2, 0], [0, 0, 1]])
    system.targets[:] = [-1, -2, 3]
    assert system.factorize() == [1]
    system.solve()
    np.testing.assert_allclose(system.change, [1, 2, -3], atol=1e-7)


def test_refinement_meets_redundant_equalities(make):
    system = one_variable(make, np.eye(2), equalities=[[1, 1], [3, 3]])
    system.targets[:] = [0, 0, -2, -6]
    assert len(system.factorize()) == 1
    system.solve()
    system.refine()
    np.testing.assert_allclose(system.change, [1, 1, 2, 6], atol=1e-12)


def test_a_nan_is_not_hidden(make):
    system = one_variable(make, [[1, np.nan], [0, 1]])
    system.targets[:] = 1.0
    assert system.factorize()
    system.solve()
    assert np.isnan(system.solution).any()


@pytest.mark.parametrize("unknown", range(5))
def test_a_pivot_that_overflows_is_not_hidden(make, unknown):
    system = one_variable(make, np.eye(5) + 0.1)
    system.targets[:], system.damping[unknown] = 1.0, np.inf
    with np.errstate(all="ignore"):
        system.factorize()
        system.solve()
    assert np.isnan(system.solution).any()


@pytest.mark.parametrize("seed", [77, 115, 169, 186, 328, 353, 405, 523])
def test_tiny_pivots_that_spoil_the_factorization_do_not_spoil_the_step(make, seed):
    system = random_system(make, seed, **SHAPES["horizon"])
    system.factorize()
    system.solve()
    system.refine()
    expected = np.linalg.solve(*dense_equations(system))
    np.testing.assert_allclose(system.solution[:-1], expected, atol=1e-7 * abs(expected).max())
