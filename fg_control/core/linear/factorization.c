/* Assembles and eliminates the fronts, children first. */
#define WEAK 1e-12    /* a pivot this far below what was subtracted from it is rounding */
#define REPAIRED 1e-7 /* and is replaced by this share */
#if LANES == 8 || defined(__aarch64__)
#define TALLEST 4 /* vectors in a tile: half of the registers hold it */
#define PACKED_TALL 4
#else
#define TALLEST 2
#define PACKED_TALL 3
#endif

INLINED void update_tile(double *tile, const double *left, const double *right, Index count,
                         Index stride, Index left_step, Index right_step, int tall) {
  Lanes sums[COLUMNS][PACKED_TALL];
  UNROLLED for (int c = 0; c < COLUMNS; c++)
    UNROLLED for (int v = 0; v < tall; v++) sums[c][v] = AT(tile + c * stride + v * LANES);
  for (Index p = 0; p < count; p++, left += left_step, right += right_step)
    UNROLLED for (int c = 0; c < COLUMNS; c++)
      UNROLLED for (int v = 0; v < tall; v++) sums[c][v] -= AT(left + v * LANES) * right[c];
  UNROLLED for (int c = 0; c < COLUMNS; c++)
    UNROLLED for (int v = 0; v < tall; v++) AT(tile + c * stride + v * LANES) = sums[c][v];
}

/* Subtract left right' from the COLUMNS columns from j on, down to row `end`. Both have `count`
 * columns. */
INLINED void update_block(double *front, const double *left, const double *right, Index count,
                          Index stride, Index j, Index end) {
  double *block = front + j * stride;
  Index i = round_down(j);
  for (; i + (TALLEST - 1) * LANES < end; i += TALLEST * LANES)
    update_tile(block + i, left + i, right + j, count, stride, stride, stride, TALLEST);
  UNROLLED for (int tall = 1; tall < TALLEST; tall++)
    if ((end - i + LANES - 1) / LANES == tall)
      update_tile(block + i, left + i, right + j, count, stride, stride, stride, tall);
}

/* `update_block` for all columns from `first` on, in a front too wide for the cache. Both operands
 * are copied into `room`, in the order in which the tiles read them. */
static __attribute__((noinline)) void update_packed(double *front, const double *left,
                                                    const double *right, Index count, Index stride,
                                                    Index first, Index end, double *room) {
  const Index tile_rows = PACKED_TALL * LANES;
  double *lefts = room, *rights = room + BAND * count;
  for (Index j = first; j < end; j += COLUMNS)
    for (Index p = 0; p < count; p++)
      memcpy(rights + (j - first) * count + p * COLUMNS, right + p * stride + j, COLUMNS * 8);
  for (Index top = round_down(first); top < end; top += BAND) {
    const Index bottom = top + BAND < end ? top + BAND : end;
    for (Index p = 0; p < count; p++)
      for (Index i = 0; top + i < bottom; i += LANES)
        AT(lefts + (i - i % tile_rows) * count + p * tile_rows + i % tile_rows) =
            AT(left + p * stride + top + i);
    for (Index j = first; j < bottom; j += COLUMNS)
      for (Index i = top; i < bottom; i += tile_rows) {
        if (i + tile_rows <= j) continue;
        const Index vectors = (bottom - i + LANES - 1) / LANES;
        UNROLLED for (int c = 0; c < COLUMNS; c++)
          UNROLLED for (int v = 0; v < PACKED_TALL; v++)
            __builtin_prefetch(front + (j + COLUMNS + c) * stride + i + v * LANES);
        UNROLLED for (int tall = 1; tall <= PACKED_TALL; tall++)
          if (tall == (vectors < PACKED_TALL ? vectors : PACKED_TALL))
            update_tile(front + j * stride + i, lefts + (i - top) * count,
                        rights + (j - first) * count, count, stride, tile_rows, COLUMNS, tall);
      }
  }
}

INLINED void add_sparse_row(const Index *places, const double *values, Index count, double weight,
                            double *front, Index stride) {
  for (Index a = 0; a < count; a++) {
    Index i = places[a];
    if (i == stride) continue;
    double weighted = weight * values[a];
    front[i * stride + i] += weighted * values[a];
    for (Index b = 0; b < a; b++) {
      Index j = places[b];
      if (j != stride) front[i < j ? i * stride + j : j * stride + i] += weighted * values[b];
    }
  }
}

static void add_gathered(const System *s, Index index, const double *weights, Index count,
                         double *front) {
  const Index stride = s->fronts[index].stride, reach = s->reaches[index];
  double *weighted = s->gathered + (GATHERED + 1) * stride;
  for (Index row = 0; row < count; row++)
    for (Index i = row * stride; i < row * stride + reach; i += LANES)
      AT(weighted + i) = AT(s->gathered + i) * -weights[row];
  for (Index j = 0; j < reach; j += COLUMNS)
    update_block(front, s->gathered, weighted, count, stride, j, reach);
}

static void add_weighted_rows(const System *s, Index index, double *front) {
  const Index stride = s->fronts[index].stride, reach = s->reaches[index];
  const Index *end = s->items + s->item_start[2 * index + 1], *row_start = s->row_start;
  const uint8_t *is_live = s->is_live;
  double weights[GATHERED];
  Index gathered = 0;
  for (const Index *row = s->items + s->item_start[2 * index]; row < end; row++) {
    if (!is_live[*row] || s->weights[*row] == 0) continue;
    const Index start = row_start[*row], count = row_start[*row + 1] - start;
    const Index *places = s->entry_places + start;
    const double *values = s->jacobian + start;
    if (count < FULL_ROW || count * count * 4 * LANES < reach * reach) {
      add_sparse_row(places, values, count, s->weights[*row], front, stride);
      continue;
    }
    /* A fixed variable's entry lands in the next row, which has yet to be cleared. */
    double *dense = s->gathered + gathered * stride;
    clear(dense, stride);
    _Pragma("GCC unroll 4") for (Index a = 0; a < count; a++) dense[places[a]] = values[a];
    weights[gathered++] = s->weights[*row];
    if (gathered == GATHERED) add_gathered(s, index, weights, gathered, front), gathered = 0;
  }
  if (gathered) add_gathered(s, index, weights, gathered, front);
}

static void add_child(const System *s, const Front *child, double *front, Index stride) {
  const Index *places = s->border_places + child->first_border, count = child->borders;
  const Index step = child->stride;
  const double *update = s->workspace + child->workspace + child->pivots * (step + 1);
  Index j = 0;
  for (; j + COLUMNS <= count; j += COLUMNS, update += COLUMNS * step) {
    double *columns[COLUMNS];
    UNROLLED for (int c = 0; c < COLUMNS; c++) columns[c] = front + places[j + c] * stride;
    UNROLLED for (int i = 0; i < COLUMNS; i++)
      UNROLLED for (int c = 0; c <= i; c++) columns[c][places[j + i]] += update[c * step + j + i];
    for (Index i = j + COLUMNS; i < count;) {
      Index place = places[i];
      /* Places ascend, so these are neighbours in both fronts. */
      if (i + COLUMNS <= count && places[i + COLUMNS - 1] == place + COLUMNS - 1) {
        typedef double Run __attribute__((vector_size(8 * COLUMNS), aligned(8)));
        UNROLLED for (int c = 0; c < COLUMNS; c++)
          *(Run *)(columns[c] + place) += *(const Run *)(update + c * step + i);
        i += COLUMNS;
      } else {
        UNROLLED for (int c = 0; c < COLUMNS; c++) columns[c][place] += update[c * step + i];
        i++;
      }
    }
  }
  for (; j < count; j++, update += step)
    for (Index i = j; i < count; i++) front[places[j] * stride + places[i]] += update[i];
}

/* Eliminate the first `count` of the COLUMNS columns from j on, and apply them to the rest of
 * those. L goes into the panel, and L D stays in the front. */
INLINED void eliminate_block(const System *s, const Front *f, double *front, Index j, int count,
                             Index *weak_count) {
  const Index stride = f->stride, height = f->pivots + f->borders, unknown = f->first_pivot + j;
  double *block = front + j * stride, *panel = s->panels + f->panel + j * stride;
  double *magnitudes = s->scratch, corner[COLUMNS][COLUMNS], sizes[COLUMNS];
  double inverses[COLUMNS], signs[COLUMNS];
  UNROLLED for (int c = 0; c < count; c++) {
    sizes[c] = magnitudes[j + c];
    UNROLLED for (int r = c; r < COLUMNS; r++) corner[c][r] = block[c * stride + j + r];
  }
  /* The corner alone first: each pivot waits for the one before, but the rows below need not. */
  UNROLLED for (int c = 0; c < count; c++) {
    double pivot = corner[c][c], sign = signs[c] = s->signs[unknown + c];
    if (__builtin_expect(!(sign * pivot > WEAK * sizes[c]), 0)) {
      if (*s->is_indefinite && fabs(pivot) > WEAK * sizes[c]) {
        sign = signs[c] = -sign;
      } else {
        s->weak[(*weak_count)++] = unknown + c;
        pivot = sign * REPAIRED * (sizes[c] > 0 ? sizes[c] : 1);
      }
    }
    inverses[c] = 1 / pivot;
    /* An infinite pivot gives NaN. It would otherwise freeze its unknown, unnoticed. */
    s->inverse_pivots[unknown + c] = inverses[c] + 0 * pivot;
    UNROLLED for (int later = c + 1; later < count; later++) {
      double below = corner[c][later] * inverses[c];
      sizes[later] += sign * below * corner[c][later];
      UNROLLED for (int r = later; r < COLUMNS; r++) corner[later][r] -= below * corner[c][r];
    }
  }
  Mask lanes;
  UNROLLED for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane;
  for (Index i = round_down(j); i < height; i += LANES) {
    Lanes entries[COLUMNS], size = AT(magnitudes + i);
    UNROLLED for (int c = 0; c < COLUMNS; c++) entries[c] = AT(block + c * stride + i);
    UNROLLED for (int c = 0; c < count; c++) {
      entries[c] = (Lanes)((Mask)entries[c] & (lanes > j + c - i));
      Lanes below = AT(panel + c * stride + i) = entries[c] * inverses[c];
      size += signs[c] * below * entries[c];
      UNROLLED for (int later = c + 1; later < COLUMNS; later++)
        entries[later] -= below * corner[c][later];
    }
    UNROLLED for (int c = 0; c < COLUMNS; c++) AT(block + c * stride + i) = entries[c];
    AT(magnitudes + i) = size;
  }
}

/* Eliminate the pivots from `start` to `stop`, and apply them to the columns before `limit`. */
INLINED void eliminate_range(const System *s, const Front *f, double *front, Index start,
                             Index stop, Index limit, Index *weak_count) {
  const Index stride = f->stride, height = f->pivots + f->borders;
  for (Index first = start; first < stop; first += CHUNK) {
    const Index end = first + CHUNK < stop ? first + CHUNK : stop;
    const double *panel = s->panels + f->panel + first * stride;
    for (Index j = first; j < limit; j += COLUMNS) {
      if (j > first)
        update_block(front, panel, front + first * stride, (j < end ? j : end) - first, stride, j,
                     height);
      if (j + COLUMNS <= end) eliminate_block(s, f, front, j, COLUMNS, weak_count);
      else if (j + 3 == end) eliminate_block(s, f, front, j, 3, weak_count);
      else if (j + 2 == end) eliminate_block(s, f, front, j, 2, weak_count);
      else if (j + 1 == end) eliminate_block(s, f, front, j, 1, weak_count);
    }
  }
}

static void eliminate(const System *s, const Front *f, double *front, Index *weak_count) {
  const Index stride = f->stride, height = f->pivots + f->borders;
  for (Index start = 0, stop; start < f->pivots; start = stop) {
    stop = height > WIDE && start + DEEP < f->pivots ? start + DEEP : f->pivots;
    const Index limit = height > WIDE ? (stop + COLUMNS - 1) & -COLUMNS : height;
    eliminate_range(s, f, front, start, stop, limit, weak_count);
    if (limit < height)
      update_packed(front, s->panels + f->panel + start * stride, front + start * stride,
                    stop - start, stride, limit, height, s->gathered);
  }
}

/* Returns how many pivots were too weak to use; `weak` lists their unknowns. */
int factorize(const System *s) {
  Index weak_count = 0;
  memset(s->magnitudes, 0, s->size * sizeof(double));
  for (Index index = 0; index < s->front_count; index++) {
    const Front *f = s->fronts + index;
    const Index stride = f->stride, height = f->pivots + f->borders,
        *start = s->item_start + 2 * index;
    double *front = s->workspace + f->workspace, *magnitudes = s->scratch;
    for (Index j = 0; j < height; j += COLUMNS)
      for (Index i = round_down(j); i < stride; i += LANES)
        UNROLLED for (int c = 0; c < COLUMNS; c++) AT(front + (j + c) * stride + i) = (Lanes){0};
    clear(magnitudes, stride);
    for (Index j = 0; j < f->pivots; j++) {
      front[j * stride + j] = s->damping[f->first_pivot + j];
      magnitudes[j] = s->magnitudes[f->first_pivot + j];
    }
    for (const Index *entry = s->items + start[1]; entry < s->items + start[2]; entry++)
      front[s->entry_places[*entry]] += s->jacobian[*entry];
    add_weighted_rows(s, index, front);
    for (Index i = 0; i < f->children; i++)
      add_child(s, s->fronts + s->front_children[f->first_child + i], front, stride);
    eliminate(s, f, front, &weak_count);
    store_panel(s, f);
    for (Index i = 0; i < f->borders; i++)
      s->magnitudes[s->border[f->first_border + i]] += magnitudes[f->pivots + i];
  }
  return (int)weak_count;
}
