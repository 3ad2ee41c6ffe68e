/* Diagonal blocks of the inverse Z, at about twice the cost of a factorization.
 *
 * Within a front, Z L = inverse(D L') gives each pivot's column of Z from those after it
 * (Takahashi, 1973). So the fronts are visited from the root down, and each finds Z on its border
 * where the factorization had left its update. Here a front holds both triangles. */

/* Columns j to j + count of Z. Those after them are complete. */
static void invert_block(const System *s, const Front *f, double *front, Index j, Index count) {
  const Index stride = f->stride, height = f->pivots + f->borders, later = j + count;
  const double *panel = s->panels + f->panel + j * stride;
  double *block = s->gathered, *rows = front + later * stride + j;
  /* The rows that will mirror the result hold L' until then. */
  for (Index i = later; i < height; i++)
    for (Index c = 0; c < count; c++) front[i * stride + j + c] = panel[c * stride + i];
  memset(block, 0, COLUMNS * stride * sizeof(double));
  update_block(block - later * stride, front + later * stride, rows - later, height - later, stride,
               later, height);
  for (Index c = count - 1; c >= 0; c--) {
    double *column = block + c * stride;
    const double *lower = panel + c * stride;
    for (Index other = count - 1; other > c; other--)
      for (Index i = later; i < height; i++)
        column[i] -= block[other * stride + i] * lower[j + other];
    for (Index other = count - 1; other >= c; other--) {
      double entry = other == c ? s->inverse_pivots[f->first_pivot + j + c] : 0;
      for (Index i = j + c + 1; i < height; i++) entry -= block[other * stride + i] * lower[i];
      column[j + other] = block[other * stride + j + c] = entry;
    }
  }
  for (Index c = 0; c < count; c++)
    for (Index i = j; i < height; i++)
      front[(j + c) * stride + i] = front[i * stride + j + c] = block[c * stride + i];
}

/* Unknown u gets the entries of its row from column first[u] on, at blocks[start[u]..start[u + 1]].
 * Those columns must be pivots of its own front. */
void inverse_blocks(const System *s, const Index *first, const Index *start, double *blocks) {
  for (const Front *f = s->fronts + s->front_count; f-- > s->fronts;) {
    double *front = s->workspace + f->workspace;
    fetch_panel(s, f);
    for (Index j = (f->pivots - 1) & -COLUMNS; j >= 0; j -= COLUMNS)
      invert_block(s, f, front, j, f->pivots - j < COLUMNS ? f->pivots - j : COLUMNS);
    for (Index j = 0, u = f->first_pivot; j < f->pivots; j++, u++)
      for (Index i = 0; i < start[u + 1] - start[u]; i++)
        blocks[start[u] + i] = front[j * f->stride + first[u] - f->first_pivot + i];
    for (Index c = 0; c < f->children; c++) {
      const Front *child = s->fronts + s->front_children[f->first_child + c];
      const Index *places = s->border_places + child->first_border;
      double *column = s->workspace + child->workspace + child->pivots * (child->stride + 1);
      for (Index j = 0; j < child->borders; j++, column += child->stride)
        for (Index i = 0; i < child->borders; i++)
          column[i] = front[places[j] * f->stride + places[i]];
    }
  }
}
