/* What can be done with the factors: steps, and parts of the inverse. */

/* x becomes inverse(L) x. Zeros are skipped, so a unit vector costs one path to the root. */
static void forward(const System *s, const Front *first, double *x) {
  double *dense = s->scratch;
  for (const Front *f = first; f < s->fronts + s->front_count; f++) {
    const Index stride = f->stride, pivots = f->pivots, height = pivots + f->borders;
    const double *panel = s->panels + f->panel;
    double *own = x + f->first_pivot;
    Index j = 0;
    while (j < pivots && own[j] == 0) j++;
    if (j == pivots) continue;
    fetch_panel(s, f);
    clear(dense, stride);
    for (j &= -COLUMNS; j + COLUMNS <= pivots; j += COLUMNS) {
      const double *block = panel + j * stride;
      double values[COLUMNS];
      UNROLLED for (int c = 0; c < COLUMNS; c++) {
        values[c] = own[j + c] + dense[j + c];
        UNROLLED for (int p = 0; p < c; p++) values[c] -= block[p * stride + j + c] * values[p];
        own[j + c] = values[c];
      }
      for (Index i = round_down(j + COLUMNS); i < height; i += LANES) {
        Lanes sums = AT(dense + i);
        UNROLLED for (int c = 0; c < COLUMNS; c++) sums -= AT(block + c * stride + i) * values[c];
        AT(dense + i) = sums;
      }
    }
    for (; j < pivots; j++) {
      const double *column = panel + j * stride, value = own[j] += dense[j];
      for (Index i = round_down(j + 1); i < height; i += LANES)
        AT(dense + i) -= AT(column + i) * value;
    }
    const Index *border = s->border + f->first_border;
    for (Index i = pivots; i < height; i++) x[*border++] += dense[i];
  }
}

INLINED double sum_of(Lanes lanes) {
  typedef double Pair __attribute__((vector_size(16)));
  Pair pairs[LANES / 2];
  memcpy(pairs, &lanes, sizeof lanes);
  UNROLLED for (int half = LANES / 4; half > 0; half /= 2)
    UNROLLED for (int i = 0; i < half; i++) pairs[i] += pairs[i + half];
  return pairs[0][0] + pairs[0][1];
}

/* Solve for `count` pivots from j on. `dense` holds the later unknowns, and zeros before them. */
INLINED void solve_block(const System *s, const Front *f, double *dense, double *own, Index j,
                         int count) {
  const Index stride = f->stride, height = f->pivots + f->borders;
  const double *block = s->panels + f->panel + j * stride;
  Lanes sums[COLUMNS] = {{0}};
  for (Index i = round_down(j + count); i < height; i += LANES)
    UNROLLED for (int c = 0; c < count; c++) sums[c] += AT(block + c * stride + i) * AT(dense + i);
  double values[COLUMNS];
  UNROLLED for (int c = count - 1; c >= 0; c--) {
    values[c] = own[j + c] * s->inverse_pivots[f->first_pivot + j + c] - sum_of(sums[c]);
    UNROLLED for (int p = count - 1; p > c; p--) values[c] -= block[c * stride + j + p] * values[p];
  }
  UNROLLED for (int c = 0; c < count; c++) dense[j + c] = own[j + c] = values[c];
}

/* x becomes inverse(D L') x. */
static void backward(const System *s, double *x) {
  double *dense = s->scratch;
  for (Index index = s->front_count - 1; index >= 0; index--) {
    const Front *f = s->fronts + index;
    double *own = x + f->first_pivot;
    fetch_panel(s, f);
    clear(dense, f->stride);
    for (Index i = 0; i < f->borders; i++) dense[f->pivots + i] = x[s->border[f->first_border + i]];
    Index j = f->pivots & -COLUMNS;
    UNROLLED for (int count = 1; count < COLUMNS; count++)
      if (j + count == f->pivots) solve_block(s, f, dense, own, j, count);
    while ((j -= COLUMNS) >= 0) solve_block(s, f, dense, own, j, COLUMNS);
  }
}

void forward_each(const System *s, double *vectors, int count) {
  for (Index i = 0; i < count; i++) forward(s, s->fronts, vectors + i * s->size);
}

/* A few rows and columns of the inverse. `vectors` is room for `count` vectors. */
int inverse_block(const System *s, const Index *unknowns, int count, double *vectors,
                  double *block) {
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
      for (Index i = first->first_pivot; i < s->size; i++)
        sum += x[i] * y[i] * s->inverse_pivots[i];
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

/* The step that minimizes the weighted rows plus targets. */
static void find_step(const System *s) {
  const Index *row_start = s->row_start, *columns = s->columns;
  const double *jacobian = s->jacobian;
  double *x = s->solution;
  memset(x, 0, s->size * sizeof(double));
  for (Index row = 0; row < s->row_count; row++) {
    if (s->row_multiplier[row] >= 0) x[s->row_multiplier[row]] = -s->targets[row];
    else if (s->is_live[row]) {
      double pull = s->weights[row] * s->targets[row];
      if (pull == 0) continue;
      for (Index entry = row_start[row], end = row_start[row + 1]; entry < end; entry++)
        x[columns[entry]] -= jacobian[entry] * pull;
    }
  }
  x[s->size] = 0; /* the column of fixed variables */
  substitute(s, x);
}

INLINED double change_of(const System *s, Index row) {
  double sum = 0;
  if (s->is_live[row])
    for (Index entry = s->row_start[row], end = s->row_start[row + 1]; entry < end; entry++)
      sum += s->jacobian[entry] * s->solution[s->columns[entry]];
  return sum;
}

void solve(const System *s) {
  find_step(s);
  for (Index row = 0; row < s->row_count; row++) s->change[row] = change_of(s, row);
}
