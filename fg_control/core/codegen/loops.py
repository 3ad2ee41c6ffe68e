"""The C source of a kernel: a loop over rows, round a function that CasADi writes."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import casadi

_BINDING = """
#include <stdint.h>
#include <string.h>
typedef struct { double *base; const intptr_t *offsets; } Operand;
typedef struct { /* in the order of BoundKernel's table */
  const uint8_t *active;
  uint8_t *is_live;
  intptr_t flags_per_row;
  Operand operands[];
} Binding;
#define AT(i) (binding->operands[i].base + binding->operands[i].offsets[row])

/* Whether a row is active. The outputs of one that has just ceased to be are cleared. */
static inline int is_due(const Binding *binding, int row, void (*clear)(const Binding *, int)) {
  uint8_t active = binding->active[row], *flags = binding->is_live + row * binding->flags_per_row;
  if (__builtin_expect(active != *flags, 0)) {
    memset(flags, active, binding->flags_per_row);
    if (!active) clear(binding, row);
  }
  return active;
}
"""

# Inlined into the loop, the generated code loses its null checks and its aliasing. The library's
# fmin and fmax would be calls.
_INLINING = """
#define CASADI_SYMBOL_EXPORT static inline
#include <math.h>
#define fmin(x, y) ((y) != (y) || (x) < (y) ? (x) : (y))
#define fmax(x, y) ((y) != (y) || (x) > (y) ? (x) : (y))
"""

_LOOP = """
__attribute__((flatten)) void run_rows(const Binding *binding, int start, int stop) {{
  for (int row = start; row < stop; row++) {{
    if (!is_due(binding, row, clear_outputs)) continue;
    double in[{input_size} + 1], out[{output_size} + 1], work[{work_size} + 1];
    const double *inputs[] = {{in}};
    double *outputs[] = {{out}};
{gather}
    kernel(inputs, outputs, 0, work, 0);
{scatter}
  }}
}}
"""


def spans(sizes: Sequence[int]) -> list[tuple[int, int]]:
    """The start and the size of each piece, laid end to end."""
    return list(zip(accumulate(sizes, initial=0), sizes, strict=False))


def preamble(input_sizes: Sequence[int], output_sizes: Sequence[int]) -> str:
    clearing = "".join(
        f"  memset(AT({index}), 0, {size} * sizeof(double));\n"
        for index, size in enumerate(output_sizes, len(input_sizes))
    )
    return (
        f"{_BINDING}\nstatic void clear_outputs(const Binding *binding, int row) {{\n{clearing}}}\n"
    )


def row_by_row(function: Any, input_sizes: Sequence[int], output_sizes: Sequence[int]) -> str:
    """Each row reads all its inputs before it writes, and sees what earlier rows wrote."""
    generator = casadi.CodeGenerator("kernel")
    generator.add(function)
    gather = [
        f"    memcpy(in + {start}, AT({index}), {size} * sizeof(double));"
        for index, (start, size) in enumerate(spans(input_sizes))
    ]
    scatter = [
        f"    memcpy(AT({index}), out + {start}, {size} * sizeof(double));"
        for index, (start, size) in enumerate(spans(output_sizes), len(input_sizes))
    ]
    loop = _LOOP.format(
        input_size=sum(input_sizes),
        output_size=sum(output_sizes),
        work_size=function.sz_w(),
        gather="\n".join(gather),
        scatter="\n".join(scatter),
    )
    return _INLINING + str(generator.dump()) + preamble(input_sizes, output_sizes) + loop
