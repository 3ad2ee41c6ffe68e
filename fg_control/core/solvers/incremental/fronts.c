/* The arithmetic of one front.
 *
 * A narrow front is triangularized by reflections, which keeps the digits that a long chain or a
 * stiff factor needs. A wide one is factorized by Cholesky's method, which is several times
 * quicker there. Each converts the updates of its children if they are in the other form. */

/* A squared pivot this far below its unknown's curvature is rounding. */
#define WEAK_SQUARED 1e-11
#define WEAK_IN_ROOT_FORM 1e-22

INLINED void add_scaled(double *to, const double *from, double scale, Index count) {
  Index i = 0;
  for (; i + LANES <= count; i += LANES) AT(to + i) += AT(from + i) * scale;
  for (; i < count; i++) to[i] += from[i] * scale;
}

INLINED double dot(const double *first, const double *second, Index count) {
  Lanes sums = {0};
  Index i = 0;
  for (; i + LANES <= count; i += LANES) sums += AT(first + i) * AT(second + i);
  double sum = sum_of(sums);
  for (; i < count; i++) sum += first[i] * second[i];
  return sum;
}

/* Directions whose information is rounding get a row of zeros. */
static void take_root(Node *child, double *packed) {
  const Index width = child->element.width;
  Index j = 0;
  EACH(Variable, v, child->element.variables) for (Index i = 0; i < v->dimension; i++, j++) {
    double *row = row_of(packed, width, j);
    const double scale = row[j] > WEAK_SQUARED / 100 * v->curvature[i] ? 1 / sqrt(row[j]) : 0;
    for (Index k = j; k <= width; k++) row[k] *= scale;
    for (Index k = j + 1; k < width; k++)
      add_scaled(row_of(packed, width, k) + k, row + k, -row[k], width + 1 - k);
  }
}

static void take_square(double *packed, Index width) {
  for (Index j = width - 1; j >= 0; j--) {
    double *row = row_of(packed, width, j), diagonal = row[j];
    for (Index k = j + 1; k < width; k++)
      add_scaled(row_of(packed, width, k) + k, row + k, row[k], width + 1 - k);
    for (Index k = j; k <= width; k++) row[k] *= diagonal;
  }
}

static double *update_of(Tree *t, Node *child, int in_root_form) {
  const Index width = child->element.width, first = child->pivot_width;
  double *own = row_of(child->matrix, first + width, first) + first;
  if (child->is_root_form == in_root_form) return own;
  if (!child->other_form) {
    const Index bytes = packed_size(width) * sizeof(double);
    child->other_form = memcpy(allocate(t, bytes, 0), own, bytes);
    if (in_root_form) take_root(child, child->other_form);
    else take_square(child->other_form, width);
  }
  return child->other_form;
}

/* Where an element's directions stand in the front, and then its right side. Fixed ones get -1. */
static Index *places_of(Tree *t, const Element *e, Index right_side) {
  Index count = 0;
  EACH(Variable, v, e->variables) count += v->dimension;
  Index *places = room_in(t, &t->vector, 2 * count + 2), *next = places;
  EACH(Variable, v, e->variables)
    for (Index i = 0; i < v->dimension; i++) *next++ = v->is_fixed ? -1 : v->place + i;
  *next = right_side;
  return places;
}

/* Returns the row after those that it has filled. */
static double *stack_rows(Tree *t, Element *e, double *row, Index width, Index stride) {
  const Index *places = places_of(t, e, width);
  if (e->is_node) {
    double *update = update_of(t, (Node *)e, 1);
    for (Index j = 0; j < e->width; j++) {
      const double *from = row_of(update, e->width, j);
      for (Index i = j; i <= e->width; i++) row[places[i]] = from[i];
      row += stride;
    }
    return row;
  }
  const Factor *f = (Factor *)e;
  for (Index j = 0; j < f->kind->rows; j++, row += stride) {
    const double root = sqrt(f->weights[j]);
    for (Index k = f->kind->row_start[j]; k < f->kind->row_start[j + 1]; k++) {
      const Index place = places[f->kind->columns[k]];
      if (place >= 0) row[place] = root * f->jacobian[k];
    }
    row[width] = root * f->residual[j];
  }
  return row;
}

static double *triangularize_node(Tree *t, Node *node, Index width, Index stride) {
  Index height = 0;
  EACH(Element, e, node->members) height += e->is_node ? e->width : ((Factor *)e)->kind->rows;
  if (height < width) height = width;
  double *matrix = room_in(t, &t->front, height * stride), *row = matrix;
  memset(matrix, 0, height * stride * sizeof(double));
  EACH(Element, e, node->members) row = stack_rows(t, e, row, width, stride);
  double **involved = room_in(t, &t->rows, 2 * height);
  reflect(matrix, height, width + 1, stride, width, involved, (double *)(involved + height));
  return matrix;
}

static void add_information(Tree *t, Element *e, double *matrix, Index width, Index stride) {
  Index *places = places_of(t, e, width);
  if (e->is_node) {
    /* How many places from each one on are neighbours in the front too. */
    Index *runs = places + e->width + 1;
    runs[e->width] = 1;
    for (Index i = e->width - 1; i >= 0; i--)
      runs[i] = places[i + 1] == places[i] + 1 ? runs[i + 1] + 1 : 1;
    double *update = update_of(t, (Node *)e, 0);
    for (Index j = 0; j < e->width; j++) {
      const double *from = row_of(update, e->width, j);
      for (Index i = j, own = places[j]; i <= e->width; i += runs[i])
        if (places[i] >= own) add_scaled(matrix + own * stride + places[i], from + i, 1, runs[i]);
        else for (Index k = i; k < i + runs[i]; k++) matrix[places[k] * stride + own] += from[k];
    }
    return;
  }
  const Factor *f = (Factor *)e;
  const Index *columns = f->kind->columns, *start = f->kind->row_start;
  for (Index j = 0; j < f->kind->rows; j++)
    for (Index a = start[j]; a < start[j + 1]; a++) {
      if (places[columns[a]] < 0) continue;
      double *row = matrix + places[columns[a]] * stride, weighted = f->weights[j] * f->jacobian[a];
      row[width] += weighted * f->residual[j];
      /* Half of these land below the diagonal, or before the row: neither place is read. */
      for (Index b = start[j]; b < start[j + 1]; b++)
        row[places[columns[b]]] += weighted * f->jacobian[b];
    }
}

static double *factorize_node(Tree *t, Node *node, Index width, Index stride) {
  const Index pivots = node->pivot_width, height = width + 1;
  double *matrix = (double *)room_in(t, &t->front, (height + COLUMNS + 1) * stride) + stride;
  for (Index j = 0; j < height + COLUMNS - 1; j++)
    memset(matrix + j * stride + round_down(j & -COLUMNS), 0,
           (stride - round_down(j & -COLUMNS)) * sizeof(double));
  EACH(Element, e, node->members) add_information(t, e, matrix, width, stride);
  for (Index first = 0; first < pivots; first += CHUNK) {
    const Index end = first + CHUNK < pivots ? first + CHUNK : pivots;
    const double *done = matrix + first * stride;
    for (Index j = first; j < width; j += COLUMNS) {
      if (j > first)
        update_block(matrix, done, done, (j < end ? j : end) - first, stride, j, height);
      for (Index c = j; c < j + COLUMNS && c < end; c++) {
        double *row = matrix + c * stride, scale = 1 / sqrt(row[c]);
        for (Index i = round_down(c); i < height; i += LANES) AT(row + i) *= scale;
        for (Index later = c + 1; later < j + COLUMNS && later < width; later++)
          add_scaled(matrix + later * stride + later, row + later, -row[later], height - later);
      }
    }
  }
  return matrix;
}

/* Returns whether its pivots are sound. */
static int eliminate_node(Tree *t, Node *node) {
  Variable **border = (Variable **)node->element.variables.items;
  for (Index i = 1; i < node->element.variables.count; i++)
    for (Index j = i; j && border[j - 1]->rank > border[j]->rank; j--) {
      Variable *earlier = border[j];
      border[j] = border[j - 1], border[j - 1] = earlier;
    }
  Index width = 0;
  EACH(Variable, v, node->pivots) v->place = width, width += v->dimension;
  EACH(Variable, v, node->element.variables) v->place = width, width += v->dimension;
  /* Beyond the right side, one column is spare. */
  const Index stride = round_down(width + 1 + LANES);
  node->is_root_form = width <= t->widest_root_form;
  const double *matrix =
      (node->is_root_form ? triangularize_node : factorize_node)(t, node, width, stride);
  for (Index j = 0; j < width; j++)
    memcpy(row_of(node->matrix, width, j) + j, matrix + j * (stride + 1),
           (width + 1 - j) * sizeof(double));
  const double weak = node->is_root_form ? WEAK_IN_ROOT_FORM : WEAK_SQUARED;
  EACH(Variable, v, node->pivots) for (Index i = 0; i < v->dimension; i++) {
    const double pivot = matrix[(v->place + i) * (stride + 1)];
    if (!(pivot * pivot > weak * v->curvature[i])) return 0;
  }
  return 1;
}

/* The steps of its pivots, one after the other, given those of its border. */
static const double *substitute_node(Tree *t, Node *node) {
  const Index width = node->pivot_width + node->element.width;
  double *steps = room_in(t, &t->vector, width + 1), *next = steps + node->pivot_width;
  EACH(Variable, v, node->element.variables)
    for (Index i = 0; i < v->dimension; i++) *next++ = v->step[i];
  *next = 1;
  for (Index j = node->pivot_width - 1; j >= 0; j--) {
    const double *row = row_of(node->matrix, width, j);
    steps[j] = -dot(row + j + 1, steps + j + 1, width - j) / row[j];
  }
  return steps;
}

/* A variable's columns of inverse(R'), whose products are covariances. They are zero but on the
 * path to the root: `labels` gets a name for each row there. Returns the count of those rows, and
 * writes nothing if that is more than `room`. */
Index inverse_columns(Tree *t, Variable *chosen, double *columns, Index *labels, Index room) {
  UNLESS_OUT_OF_MEMORY(t);
  Index count = 0;
  for (Node *node = chosen->node; node; node = node->element.owner) count += node->pivot_width;
  for (Index direction = 0; direction < chosen->dimension && count <= room; direction++) {
    chosen->load[direction] = 1;
    Index *label = labels;
    for (Node *node = chosen->node; node; node = node->element.owner) {
      const Index width = node->pivot_width + node->element.width;
      double *loads = memset(room_in(t, &t->vector, width), 0, width * sizeof(double)), *at = loads;
      EACH(Variable, v, node->pivots)
        for (Index i = 0; i < v->dimension; i++)
          *at++ = v->load[i], v->load[i] = 0, *label++ = (Index)(v->load + i);
      for (Index j = 0; j < node->pivot_width; j++) {
        const double *row = row_of(node->matrix, width, j), entry = *columns++ = loads[j] / row[j];
        add_scaled(loads + j + 1, row + j + 1, -entry, width - j - 1);
      }
      EACH(Variable, v, node->element.variables)
        for (Index i = 0; i < v->dimension; i++) v->load[i] += *at++;
    }
  }
  return count;
}
