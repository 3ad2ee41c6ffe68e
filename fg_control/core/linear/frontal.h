/* Multifrontal LDL' of [A'WA + D, E'; E, 0], where A and E are rows of one sparse matrix.
 *
 * structure.py orders the unknowns and groups them into fronts. A front is a dense, column-major
 * lower triangle over its pivots and its border; what lies above its diagonal means nothing.
 * Eliminating the pivots leaves a panel of L, and on the border an update for the parent front.
 * native.py joins this file and the C files beside it into one source. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
#define COLUMNS 4   /* updated together, from registers */
#define CHUNK 48    /* pivots applied together, from the cache */
#define WIDE 384    /* a front beyond this is updated from packed copies, */
#define DEEP 144    /* of so many pivots */
#define BAND 192    /* and so many rows at a time */
#define FULL_ROW 4  /* with this many entries, a row may be cheaper as a dense vector */
#define GATHERED 16 /* full rows applied together */

typedef intptr_t Index;
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t Mask __attribute__((vector_size(8 * LANES)));
#define AT(address) (*(Lanes *)(address))
#define UNROLLED _Pragma("GCC unroll 8")
#define INLINED static inline __attribute__((always_inline))

typedef struct { /* a row of Layout.fronts */
  Index first_pivot, pivots, first_border, borders, stride, first_child, children, panel, workspace;
} Front;

typedef struct { /* in the order of NativeSystem's table */
  Index size, row_count, front_count;
  const Front *fronts;
  const Index *border, *front_children, *row_start, *columns, *row_multiplier;
  const uint8_t *is_live;
  const double *signs, *jacobian, *damping;
  double *weights, *targets, *solution, *change, *inverse_pivots;
  double *panels, *workspace, *magnitudes, *scratch, *gathered;
  /* Front f takes the weighted rows items[item_start[2f]..], and then the equalities' entries
   * items[item_start[2f + 1]..item_start[2f + 2]]. */
  Index *item_start, *items;
  /* Where an entry goes in its front: a position, an offset if it is an equality's, or the stride
   * if its variable is fixed. And the position of each border unknown in the parent front. */
  Index *entry_places, *border_places;
  Index *reaches; /* the positions of a front's full rows are below this */
  Index *weak;
  const uint8_t *is_indefinite; /* whether a pivot may have either sign */
  /* Unless NULL, front f keeps its panel in single precision, from rounded[rounded_start[f]] on.
   * All fronts then share the same room in `panels`. */
  float *rounded;
  const Index *rounded_start;
} System;

typedef float Singles __attribute__((vector_size(4 * LANES), aligned(4)));

INLINED void store_panel(const System *s, const Front *f) {
  if (!s->rounded) return;
  float *stored = s->rounded + s->rounded_start[f - s->fronts];
  for (Index i = 0; i < f->pivots * f->stride; i += LANES)
    *(Singles *)(stored + i) = __builtin_convertvector(AT(s->panels + i), Singles);
}

INLINED void fetch_panel(const System *s, const Front *f) {
  if (!s->rounded) return;
  const float *stored = s->rounded + s->rounded_start[f - s->fronts];
  for (Index i = 0; i < f->pivots * f->stride; i += LANES)
    AT(s->panels + i) = __builtin_convertvector(*(const Singles *)(stored + i), Lanes);
}

INLINED Index round_down(Index row) { return row & -LANES; }

INLINED void clear(double *vector, Index length) {
  /* The barrier keeps this from becoming a call to memset, which costs more than a few stores. */
  for (Index i = 0; i < length; i += LANES) {
    AT(vector + i) = (Lanes){0};
    __asm__("" ::: "memory");
  }
}
