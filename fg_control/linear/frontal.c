/* Multifrontal LDL' of [A'WA + D, E'; E, 0], where A and E are rows of one sparse matrix.
 *
 * structure.py orders the unknowns and groups them into fronts. A front is a dense, column-major
 * lower triangle over its pivots and its border. Eliminating the pivots leaves a panel of L, and
 * on the border an update that the parent front takes over. */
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
#define COLUMNS 4      /* updated together, from registers */
#define CHUNK 48       /* pivots applied together, from the cache */
#define WEAK 1e-12     /* a pivot this far below what was subtracted from it is rounding */
#define REPAIRED 1e-7  /* and is replaced by this share */

typedef intptr_t Index;
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t Mask __attribute__((vector_size(8 * LANES)));
#define AT(address) (*(Lanes *)(address))
#define UNROLLED _Pragma("GCC unroll 8")

typedef struct { /* a row of Structure.fronts */
  Index first_pivot, pivots, first_border, borders, stride;
  Index first_row, rows, first_child, children, panel, workspace;
} Front;

typedef struct { /* in the order of NativeSystem's table */
  Index size, row_count, front_count;
  const Front *fronts;
  const Index *border, *front_rows, *front_children, *row_start, *columns, *row_multiplier;
  const double *signs, *jacobian, *weights, *damping, *targets;
  double *solution, *change, *inverse_pivots, *panels, *workspace, *magnitudes, *scratch;
  Index *position, *places, *weak;
} System;

static Index round_down(Index row) { return row / LANES * LANES; }

/* The entries of an equality row for which this front has the column or the multiplier first. */
static void add_equality(const System *s, const Front *f, Index row, double *front) {
  Index multiplier = s->row_multiplier[row], j = s->position[multiplier];
  for (Index entry = s->row_start[row]; entry < s->row_start[row + 1]; entry++) {
    Index column = s->columns[entry], first = column < multiplier ? column : multiplier;
    if (column == s->size || first < f->first_pivot || first >= f->first_pivot + f->pivots) continue;
    Index i = s->position[column];
    front[i < j ? i * f->stride + j : j * f->stride + i] += s->jacobian[entry];
  }
}

static void add_row(const System *s, const Front *f, Index row, double *front) {
  if (s->row_multiplier[row] >= 0) {
    add_equality(s, f, row, front);
    return;
  }
  Index stride = f->stride, count = 0;
  double weight = s->weights[row], *values = s->scratch;
  if (weight == 0) return;
  for (Index entry = s->row_start[row]; entry < s->row_start[row + 1]; entry++)
    if (s->columns[entry] < s->size && s->jacobian[entry] != 0) {
      s->places[count] = s->position[s->columns[entry]];
      values[count++] = s->jacobian[entry];
    }
  Index height = f->pivots + f->borders;
  if (count >= 4 && count * LANES > height) { /* so full that whole columns beat single entries */
    double dense[stride];
    for (Index i = 0; i < height; i += LANES) AT(dense + i) = (Lanes){0};
    for (Index a = 0; a < count; a++) dense[s->places[a]] += values[a];
    for (Index a = 0; a < count; a++) {
      double weighted = weight * values[a], *column = front + s->places[a] * stride;
      for (Index i = round_down(s->places[a]); i < height; i += LANES)
        AT(column + i) += AT(dense + i) * weighted;
    }
    return;
  }
  for (Index a = 0; a < count; a++) {
    Index i = s->places[a];
    double weighted = weight * values[a];
    for (Index b = 0; b <= a; b++) {
      Index j = s->places[b];
      front[i < j ? i * stride + j : j * stride + i] += weighted * values[b];
    }
  }
}

static void add_child(const System *s, const Front *child, double *front, Index stride) {
  Index *places = s->places, count = child->borders;
  for (Index i = 0; i < count; i++) places[i] = s->position[s->border[child->first_border + i]];
  const double *update = s->workspace + child->workspace + child->pivots * (child->stride + 1);
  for (Index j = 0; j < count; j++, update += child->stride) {
    double *column = front + places[j] * stride;
    for (Index i = j; i < count; i++) column[places[i]] += update[i];
  }
}

/* Subtract `count` columns of L, times `scales`, from a tile of COLUMNS columns. */
static inline __attribute__((always_inline)) void update_tile(
    double *tile, const double *panel, const double *scales, Index count, Index stride, int tall) {
  Lanes sums[COLUMNS][2];
  UNROLLED for (int c = 0; c < COLUMNS; c++)
    UNROLLED for (int v = 0; v < tall; v++) sums[c][v] = AT(tile + c * stride + v * LANES);
  for (Index p = 0; p < count; p++, panel += stride, scales += COLUMNS)
    UNROLLED for (int c = 0; c < COLUMNS; c++)
      UNROLLED for (int v = 0; v < tall; v++) sums[c][v] -= AT(panel + v * LANES) * scales[c];
  UNROLLED for (int c = 0; c < COLUMNS; c++)
    UNROLLED for (int v = 0; v < tall; v++) AT(tile + c * stride + v * LANES) = sums[c][v];
}

/* Turn column j into a column of L, and apply it to the columns after it up to `block_end`. */
static double eliminate_pivot(const System *s, const Front *f, double *front, double *magnitudes,
                              Index j, Index block_end, Index *weak_count) {
  Index unknown = f->first_pivot + j, stride = f->stride, height = f->pivots + f->borders;
  double *column = front + j * stride, pivot = column[j], sign = s->signs[unknown];
  if (!(sign * pivot > WEAK * magnitudes[j])) {
    s->weak[(*weak_count)++] = unknown;
    pivot = sign * REPAIRED * (magnitudes[j] > 0 ? magnitudes[j] : 1);
  }
  double inverse = s->inverse_pivots[unknown] = 1 / pivot, scales[COLUMNS];
  for (Index c = j + 1; c < block_end; c++) scales[c - j] = column[c];
  Mask lanes;
  UNROLLED for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane;
  for (Index i = round_down(j); i < height; i += LANES) {
    Lanes entries = (Lanes)((Mask)AT(column + i) & (lanes + i > j)), below = entries * inverse;
    AT(column + i) = below;
    AT(magnitudes + i) += sign * below * entries;
    for (Index c = j + 1; c < block_end; c++) AT(front + c * stride + i) -= below * scales[c - j];
  }
  return pivot;
}

static void eliminate(const System *s, const Front *f, double *front, Index *weak_count) {
  Index stride = f->stride, height = f->pivots + f->borders;
  const Index *border = s->border + f->first_border;
  double *magnitudes = s->scratch, pivots[CHUNK], scales[CHUNK * COLUMNS];
  memset(magnitudes, 0, stride * sizeof(double));
  memcpy(magnitudes, s->magnitudes + f->first_pivot, f->pivots * sizeof(double));
  for (Index first = 0; first < f->pivots; first += CHUNK) {
    Index end = first + CHUNK < f->pivots ? first + CHUNK : f->pivots;
    const double *panel = front + first * stride;
    for (Index j = first; j < height; j += COLUMNS) {
      Index count = (j < end ? j : end) - first, i = round_down(j);
      for (Index p = 0; p < count; p++)
        UNROLLED for (int c = 0; c < COLUMNS; c++)
          scales[p * COLUMNS + c] = panel[p * stride + j + c] * pivots[p];
      for (; i + LANES < height; i += 2 * LANES)
        update_tile(front + j * stride + i, panel + i, scales, count, stride, 2);
      if (i < height) update_tile(front + j * stride + i, panel + i, scales, count, stride, 1);
      for (Index p = j; p < j + COLUMNS && p < end; p++)
        pivots[p - first] = eliminate_pivot(s, f, front, magnitudes, p, j + COLUMNS, weak_count);
    }
  }
  for (Index i = 0; i < f->borders; i++) s->magnitudes[border[i]] += magnitudes[f->pivots + i];
}

/* Returns how many pivots were too weak to use; `weak` lists their unknowns. */
int factorize(const System *s) {
  Index weak_count = 0;
  memset(s->magnitudes, 0, s->size * sizeof(double));
  for (const Front *f = s->fronts; f < s->fronts + s->front_count; f++) {
    double *front = s->workspace + f->workspace;
    Index width = (f->pivots + f->borders + COLUMNS - 1) / COLUMNS * COLUMNS;
    memset(front, 0, width * f->stride * sizeof(double));
    for (Index j = 0; j < f->pivots; j++) {
      s->position[f->first_pivot + j] = j;
      front[j * f->stride + j] = s->damping[f->first_pivot + j];
    }
    for (Index i = 0; i < f->borders; i++) s->position[s->border[f->first_border + i]] = f->pivots + i;
    for (Index i = 0; i < f->rows; i++) add_row(s, f, s->front_rows[f->first_row + i], front);
    for (Index i = 0; i < f->children; i++)
      add_child(s, s->fronts + s->front_children[f->first_child + i], front, f->stride);
    eliminate(s, f, front, &weak_count);
    memcpy(s->panels + f->panel, front, f->pivots * f->stride * sizeof(double));
  }
  return (int)weak_count;
}

/* x becomes inverse(L) x. Zeros are skipped, so a unit vector costs one path to the root. */
static void forward(const System *s, const Front *first, double *x) {
  double *dense = s->scratch;
  for (const Front *f = first; f < s->fronts + s->front_count; f++) {
    Index height = f->pivots + f->borders, j = 0;
    while (j < f->pivots && x[f->first_pivot + j] == 0) j++;
    if (j == f->pivots) continue;
    memset(dense, 0, f->stride * sizeof(double));
    memcpy(dense, x + f->first_pivot, f->pivots * sizeof(double));
    for (; j < f->pivots; j++) {
      const double *column = s->panels + f->panel + j * f->stride, value = dense[j];
      for (Index i = round_down(j); i < height; i += LANES) AT(dense + i) -= AT(column + i) * value;
    }
    memcpy(x + f->first_pivot, dense, f->pivots * sizeof(double));
    for (Index i = 0; i < f->borders; i++) x[s->border[f->first_border + i]] += dense[f->pivots + i];
  }
}

/* x becomes inverse(D L') x. */
static void backward(const System *s, double *x) {
  double *dense = s->scratch;
  for (Index index = s->front_count - 1; index >= 0; index--) {
    const Front *f = s->fronts + index;
    Index height = f->pivots + f->borders;
    double *own = x + f->first_pivot;
    memset(dense, 0, f->stride * sizeof(double));
    for (Index i = 0; i < f->borders; i++) dense[f->pivots + i] = x[s->border[f->first_border + i]];
    for (Index j = f->pivots - 1; j >= 0; j--) {
      const double *column = s->panels + f->panel + j * f->stride;
      Lanes sums = {0};
      for (Index i = round_down(f->pivots); i < height; i += LANES) sums += AT(column + i) * AT(dense + i);
      double value = own[j] * s->inverse_pivots[f->first_pivot + j];
      UNROLLED for (int lane = 0; lane < LANES; lane++) value -= sums[lane];
      for (Index i = f->pivots - 1; i > j; i--) value -= column[i] * own[i];
      own[j] = value;
    }
  }
}

void forward_each(const System *s, double *vectors, int count) {
  for (Index i = 0; i < count; i++) forward(s, s->fronts, vectors + i * s->size);
}

/* A few rows and columns of the inverse. `vectors` is room for `count` vectors. */
int inverse_block(const System *s, const Index *unknowns, int count, double *vectors, double *block) {
  const Front *first = s->fronts + s->front_count - 1;
  for (Index a = 0; a < count; a++) {
    if (unknowns[a] < 0 || unknowns[a] >= s->size) return 1;
    while (first->first_pivot > unknowns[a]) first--;
  }
  for (Index a = 0; a < count; a++) {
    double *x = vectors + a * s->size;
    memset(x + first->first_pivot, 0, (s->size - first->first_pivot) * sizeof(double));
    x[unknowns[a]] = 1;
    forward(s, first, x);
    for (Index b = 0; b <= a; b++) {
      const double *y = vectors + b * s->size;
      double sum = 0;
      for (Index i = first->first_pivot; i < s->size; i++) sum += x[i] * y[i] * s->inverse_pivots[i];
      block[a * count + b] = block[b * count + a] = sum;
    }
  }
  return 0;
}

void substitute(const System *s, double *x) {
  forward(s, s->fronts, x);
  backward(s, x);
}

/* The diagonal of A'WA is added to `diagonal`, which has room for the column of fixed variables. */
void add_curvature(const System *s, double *diagonal) {
  for (Index row = 0; row < s->row_count; row++)
    for (Index entry = s->row_start[row]; entry < s->row_start[row + 1]; entry++)
      diagonal[s->columns[entry]] += s->weights[row] * s->jacobian[entry] * s->jacobian[entry];
}

/* The step that minimizes the weighted rows plus targets, and what it changes in each row. */
void solve(const System *s) {
  double *x = s->solution;
  memset(x, 0, s->size * sizeof(double));
  for (Index row = 0; row < s->row_count; row++) {
    double pull = s->weights[row] * s->targets[row];
    if (s->row_multiplier[row] >= 0) x[s->row_multiplier[row]] = -s->targets[row];
    else if (pull != 0)
      for (Index entry = s->row_start[row]; entry < s->row_start[row + 1]; entry++)
        x[s->columns[entry]] -= s->jacobian[entry] * pull;
  }
  x[s->size] = 0; /* the column of fixed variables */
  substitute(s, x);
  for (Index row = 0; row < s->row_count; row++) {
    double sum = 0;
    for (Index entry = s->row_start[row]; entry < s->row_start[row + 1]; entry++)
      sum += s->jacobian[entry] * x[s->columns[entry]];
    s->change[row] = sum;
  }
}
