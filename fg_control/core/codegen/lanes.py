"""The C source of a kernel that runs several rows at once, one in each lane of a vector register.

CasADi writes C for plain numbers only, so this translates its list of instructions itself.
"""

from collections.abc import Sequence
from typing import Any

import casadi

from fg_control.core.codegen.loops import preamble

# Moving a number into or out of its lane costs about as much as this many operations save.
_OPERATIONS_PER_MOVE = 2.5
# Vectors on the stack, beyond which they would crowd the cache.
_MOST_VECTORS = 1500

_FUNCTIONS_OF_ONE = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh"),
    *("atanh", "exp", "expm1", "log", "log1p", "floor", "ceil"),
)
_FORMS = {
    "assign": "{0}",
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "twice": "2 * {0}",
    "sq": "{0} * {0}",
    "inv": "1 / {0}",
    "sqrt": "root({0})",
    "lt": "KEEP(ONE, {0} < {1})",
    "le": "KEEP(ONE, {0} <= {1})",
    "eq": "KEEP(ONE, {0} == {1})",
    "ne": "KEEP(ONE, {0} != {1})",
    "not": "KEEP(ONE, {0} == 0)",
    "and": "KEEP(ONE, ({0} != 0) & ({1} != 0))",
    "or": "KEEP(ONE, ({0} != 0) | ({1} != 0))",
    "if_else_zero": "KEEP({1}, {0} != 0)",
    "fabs": "KEEP({0}, (Mask){{0}} + INT64_MAX)",
    "sign": "CHOOSE({0} < 0, -ONE, CHOOSE({0} > 0, ONE, {0}))",
    "fmin": "CHOOSE(({0} < {1}) | ({1} != {1}), {0}, {1})",
    "fmax": "CHOOSE(({0} > {1}) | ({1} != {1}), {0}, {1})",
    "constpow": "each_of_two(pow, {0}, {1}, count)",
    **{name: f"each({name}, {{0}}, count)" for name in _FUNCTIONS_OF_ONE},
    **{name: f"each_of_two({name}, {{0}}, {{1}}, count)" for name in ("atan2", "pow", "hypot")},
}
_FORM_OF = {getattr(casadi, f"OP_{name.upper()}"): form for name, form in _FORMS.items()}
# Powers of distances, and their derivatives. `pow` takes as long as a hundred products.
_ROOT_FORMS = {
    0.5: "root({0})",
    1.5: "{0} * root({0})",
    2.5: "{0} * {0} * root({0})",
    -0.5: "1 / root({0})",
    -1.5: "1 / ({0} * root({0}))",
    -2.5: "1 / ({0} * {0} * root({0}))",
}

_LOOP = """
#include <math.h>
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double Lanes __attribute__((vector_size(8 * LANES)));
typedef int64_t Mask __attribute__((vector_size(8 * LANES)));
#define ALL(number) ((number) - (Lanes){{0}})
#define ONE ALL(1.0)
#define KEEP(value, mask) (Lanes)((Mask)(value) & (Mask)(mask))
#define CHOOSE(mask, yes, no) (Lanes)((Mask)KEEP(yes, mask) | (Mask)KEEP(no, ~(mask)))
#define CALLED static __attribute__((noinline, unused)) Lanes

static inline Lanes root(Lanes x) {{
  for (int lane = 0; lane < LANES; lane++) x[lane] = sqrt(x[lane]);
  return x;
}}
CALLED each(double (*function)(double), Lanes x, int count) {{
  for (int lane = 0; lane < count; lane++) x[lane] = function(x[lane]);
  return x;
}}
CALLED each_of_two(double (*function)(double, double), Lanes x, Lanes y, int count) {{
  for (int lane = 0; lane < count; lane++) x[lane] = function(x[lane], y[lane]);
  return x;
}}

__attribute__((noinline))
static void kernel(const Lanes *restrict in, Lanes *restrict out, int count) {{
  Lanes {work};
{body}
}}

void run_rows(const Binding *binding, int start, int stop) {{
  Lanes in[{input_size} + 1], out[{output_size} + 1];
  for (int is_first = 1; start < stop; is_first = 0) {{
    int rows[LANES], count = 0;
    for (; start < stop && count < LANES; start++)
      if (is_due(binding, start, clear_outputs)) rows[count++] = start;
    if (!count) return;
    /* What is left on the stack may be subnormal, and slow. */
    if (is_first && count < LANES) memset(in, 0, sizeof in);
    for (int lane = 0; lane < count; lane++) {{
      const int row = rows[lane];
      const double *from;
{gather}
    }}
    kernel(in, out, count);
    for (int lane = 0; lane < count; lane++) {{
      const int row = rows[lane];
      double *to;
{scatter}
    }}
  }}
}}
"""


def side_by_side(
    function: Any, input_sizes: Sequence[int], output_sizes: Sequence[int]
) -> str | None:
    """For rows that do not depend on each other. None where it would not pay, or cannot be done."""
    output_size = sum(output_sizes)
    if function.sz_w() + sum(input_sizes) + output_size > _MOST_VECTORS:
        return None
    used: dict[int, int] = {}
    statements = _statements(function, used)
    moves = len(used) + output_size
    if statements is None or len(statements) - moves < _OPERATIONS_PER_MOVE * moves:
        return None
    gather, scatter, first = [], [], 0
    for operand, size in enumerate(input_sizes):
        gather.append(f"from = AT({operand});")
        gather += [
            f"in[{used[first + i]}][lane] = from[{i}];" for i in range(size) if first + i in used
        ]
        first += size
    first = 0
    for operand, size in enumerate(output_sizes, len(input_sizes)):
        scatter.append(f"to = AT({operand});")
        scatter += [f"to[{i}] = out[{first + i}][lane];" for i in range(size)]
        first += size
    return preamble(input_sizes, output_sizes) + _LOOP.format(
        work=", ".join(f"w{index}" for index in range(function.sz_w())),
        body="\n".join(statements),
        input_size=len(used),
        output_size=output_size,
        gather="\n".join(gather),
        scatter="\n".join(scatter),
    )


def _statements(function: Any, used: dict[int, int]) -> list[str] | None:
    """One for each instruction. `used` gets the place in `in` of each input that is read."""
    statements = []
    constants: dict[int, float | None] = {}
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        constant = None
        if operation == casadi.OP_OUTPUT:
            statements.append(f"out[{targets[1]}] = w{sources[0]};")
            continue
        if operation == casadi.OP_INPUT:
            value = f"in[{used.setdefault(sources[1], len(used))}]"
        elif operation == casadi.OP_CONST:
            constant = function.instruction_constant(index)
            value = f"ALL({_literal(constant)})"
        elif form := _FORM_OF.get(operation):
            if operation in (casadi.OP_POW, casadi.OP_CONSTPOW):
                form = _ROOT_FORMS.get(constants[sources[1]] or 0.0, form)
            value = form.format(*(f"w{source}" for source in sources))
        else:
            return None
        constants[targets[0]] = constant
        statements.append(f"w{targets[0]} = {value};")
    return statements


def _literal(number: float) -> str:
    return number.hex().replace("inf", "INFINITY").replace("nan", "NAN")
