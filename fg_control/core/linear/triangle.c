/* The R of a QR factorization of a few weighted rows of a sparse matrix; see triangle.py. */

typedef struct { /* in the order of Triangle's table */
  Index row_count, height, width, stride;
  const Index *rows, *entry_start, *entries, *columns;
  const double *jacobian, *residuals, *weights;
  double *matrix;
  double **involved, *involved_entries; /* room for the rows that one reflection changes */
} Triangle;

static void gather(const Triangle *t) {
  memset(t->matrix, 0, t->height * t->stride * sizeof(double));
  for (Index i = 0; i < t->row_count; i++) {
    double *row = t->matrix + i * t->stride, root = sqrt(t->weights[t->rows[i]]);
    for (Index k = t->entry_start[i]; k < t->entry_start[i + 1]; k++)
      row[t->columns[k]] = root * t->jacobian[t->entries[k]];
    row[t->width - 1] = root * t->residuals[t->rows[i]];
  }
}

/* Householder reflections that clear the first `columns` below the diagonal. They work on rows,
 * so that those with a zero in the column cost nothing. `rows` and `entries` are room. */
INLINED void reflect(double *matrix, Index height, Index width, Index stride, Index columns,
                     double **rows, double *entries) {
  for (Index j = 0; j < columns; j++) {
    double *top = matrix + j * stride, squares = 0;
    Index count = 0;
    for (double *row = top + stride; row < matrix + height * stride; row += stride) {
      rows[count] = row, entries[count] = row[j];
      count += row[j] != 0;
    }
    for (Index i = 0; i < count; i++) squares += entries[i] * entries[i];
    if (squares == 0) continue;
    double diagonal = -copysign(sqrt(top[j] * top[j] + squares), top[j]), head = top[j] - diagonal;
    Mask lanes;
    UNROLLED for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane;
    for (Index c = round_down(j); c < width; c += LANES) {
      Lanes projection = AT(top + c) * head;
      for (Index i = 0; i < count; i++) projection += AT(rows[i] + c) * entries[i];
      projection /= diagonal * head;
      AT(top + c) += projection * head;
      const Mask is_later = lanes > j - c;
      for (Index i = 0; i < count; i++)
        AT(rows[i] + c) = (Lanes)((Mask)(AT(rows[i] + c) + projection * entries[i]) & is_later);
    }
    top[j] = diagonal;
  }
}

void triangularize(const Triangle *t) {
  gather(t);
  reflect(t->matrix, t->height, t->width, t->stride, t->width, t->involved, t->involved_entries);
}
