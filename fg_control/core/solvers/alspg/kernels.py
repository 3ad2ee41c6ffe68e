"""Kernels that add a factor's value and gradient to running sums. No Jacobian is ever formed.

Gradients are taken along coordinates, not tangent directions: they only pass through states on
their way back to the unknowns, which are Euclidean.
"""

from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from fg_control.core.codegen.kernel import Kernel
from fg_control.core.codegen.tracing import retraction
from fg_control.core.geometry.manifold import Manifold
from fg_control.core.geometry.traced import Traced, expression_of
from fg_control.core.problem.losses import Loss
from fg_control.core.problem.membership import Form
from fg_control.core.problem.residual import Residual
from fg_control.core.problem.transition import Transition

_remembered = lru_cache(maxsize=256)


def _pulled_back(expression: Any, variables: list[Any], force: Any) -> tuple[list[Any], list[Any]]:
    """Symbols for the gradient of each variable, and the same with Jᵀ force added."""
    sums = [casadi.SX.sym("sum", variable.numel()) for variable in variables]
    seed = casadi.SX.sym("seed", expression.numel())
    pulled = casadi.jtimes(expression, casadi.vertcat(*variables), seed, True)
    added = casadi.vertcat(*sums) + casadi.substitute(pulled, seed, force)
    return sums, casadi.vertsplit(added, np.cumsum([0] + [s.numel() for s in sums]).tolist())


def _summing(residual: Residual, extra: list[Any], value: Any, force: Any, *more: Any) -> Kernel:
    total = casadi.SX.sym("total")
    variables = residual.symbols[: len(residual.variables)]
    sums, added = _pulled_back(residual.expression, variables, force)
    return Kernel([*residual.symbols, *extra, total, *sums], [total + value, *added, *more])


@_remembered
def cost_kernel(residual: Residual, correlated: bool, one_sided: bool, loss: Loss | None) -> Kernel:
    """Variables, data, root information, total and gradients in; total and gradients out."""
    rows = residual.rows
    root = casadi.SX.sym("root", rows**2 if correlated else rows)
    whiten = casadi.triu(casadi.reshape(root, rows, rows).T) if correlated else casadi.diag(root)
    whitened = whiten @ residual.expression
    if one_sided:
        whitened = casadi.if_else(whitened > 0, 0, 1) * whitened  # Unlike fmin, this keeps a NaN.
    squared = casadi.sumsqr(whitened)
    value, weight = squared / 2, 1.0
    if loss is not None:
        symbol = casadi.SX.sym("squared")
        traced: Any = Traced(symbol)
        cost = expression_of(loss._cost(traced).item())
        value = casadi.substitute(cost, symbol, squared)
        # A loss may take a root, which has no derivative at zero.
        weight = casadi.substitute(2 * casadi.jacobian(cost, symbol), symbol, squared + 1e-100)
    return _summing(residual, [root], value, weight * (whiten.T @ whitened))


@_remembered
def constraint_kernel(residual: Residual, form: Form, weight_count: int) -> Kernel:
    """The term ρ/2 eᵀW e with the excess e = z − Π(z) of z = g + shift. Its gradient is ρ JᵀW e.

    Variables, data, the set's numbers, shift, ρ, weights, total and gradients in; total, gradients,
    excess and g out. Where the projection runs in Python, its result stands in for the numbers.
    """
    shift, penalty = casadi.SX.sym("shift", residual.rows), casadi.SX.sym("penalty")
    shifted = residual.expression + shift
    if form.projection is None:
        numbers = nearest = casadi.SX.sym("nearest", residual.rows)
    else:
        numbers = casadi.SX.sym("set", form.number_count)
        nearest = form.projection(shifted, numbers)
    excess = shifted - nearest
    weights = casadi.SX.sym("weights", weight_count)
    force = (penalty * weights) * excess
    inputs, value = [numbers, shift, penalty, weights], casadi.dot(force, excess) / 2
    return _summing(residual, inputs, value, force, excess, residual.expression)


@_remembered
def value_kernel(residual: Residual) -> Kernel:
    """Variables and data in; the function's value out."""
    return Kernel(residual.symbols, [residual.expression])


@_remembered
def projection_kernel(form: Form) -> Kernel:
    """A point and the set's numbers in; the nearest point out."""
    point, numbers = casadi.SX.sym("point", form.rows), casadi.SX.sym("set", form.number_count)
    return Kernel([point, numbers], [form.projection(point, numbers)])


def _step_kernels(arguments: list[Any], variable_count: int, result: Any) -> tuple[Kernel, Kernel]:
    costate = casadi.SX.sym("costate", result.numel())
    sums, added = _pulled_back(result, arguments[:variable_count], costate)
    return Kernel(arguments, [result]), Kernel([*arguments, costate, *sums], added)


@_remembered
def transition_kernels(transition: Transition) -> tuple[Kernel, Kernel]:
    """Forward, from variables and data to the next state. Backward, from those, the next state's
    gradient and the variables' gradients to the latter."""
    return _step_kernels(transition.arguments, len(transition.variables) - 1, transition.successor)


@_remembered
def chart_kernels(manifold: Manifold) -> tuple[Kernel, Kernel]:
    """Like `transition_kernels`, from a tangent step and an origin to the value reached."""
    step, origin = casadi.SX.sym("step", manifold.dimension), casadi.SX.sym("x", manifold.size)
    return _step_kernels(
        [step, origin], 1, retraction(manifold).function(casadi.vertcat(origin, step))
    )
