/* Changes to the graph. Each only dissolves fronts and notes what the next update must do. */

Tree *new_tree(Index widest_root_form, double tolerance) {
  Tree *t = calloc(1, sizeof(Tree));
  if (!t) return NULL;
  t->blocks = (Block){&t->blocks, &t->blocks};
  t->widest_root_form = widest_root_form, t->tolerance = tolerance;
  return t;
}

void free_tree(Tree *t) {
  while (t->blocks.after != &t->blocks) release(t->blocks.after + 1);
  free(t);
}

static void loosen_variable(Tree *t, Variable *v) {
  if (!v->is_loose) push(t, &t->loose_variables, v);
  v->is_loose = 1, v->node = NULL;
}

static void loosen_element(Tree *t, Element *e) {
  if (!e->is_loose) push(t, &t->loose_elements, e);
  e->is_loose = 1, e->owner = NULL;
}

/* What is gone stays in the loose lists, and is freed when those are next read. */
static void dissolve(Tree *t, Node *node) {
  while (node) {
    Node *parent = node->element.owner;
    EACH(Variable, v, node->pivots) loosen_variable(t, v);
    EACH(Element, e, node->members) loosen_element(t, e);
    loosen_element(t, &node->element);
    node->element.is_gone = 1;
    node = parent;
  }
}

static void make_due(Tree *t, Factor *f) {
  if (!f->is_due) push(t, &f->kind->linearization.due, f);
  if (!f->is_due && f->kind->linearization.due.count == 1) push(t, &t->kernels_due, f->kind);
  f->is_due = 1;
}

static void refresh(Tree *t, Factor *f) {
  dissolve(t, f->element.owner);
  loosen_element(t, &f->element);
  make_due(t, f);
  f->is_fresh = 1;
}

static void relinearize(Tree *t, Variable *v) {
  memcpy(v->origin, v->estimate, v->space->size * sizeof(double));
  for (Index i = 0; i < v->dimension; i++) v->step[i] = v->curvature[i] = 0;
  EACH(Factor, f, v->factors) refresh(t, f);
}

/* Compensated, so that a huge cost leaves nothing behind when it has gone. */
INLINED void add_to(double sum[2], double term) {
  const double before = sum[0], added = (sum[0] += term) - before;
  sum[1] += (before - (sum[0] - added)) + (term - added);
}

static void set_cost(Tree *t, Factor *f, double cost) {
  add_to(t->cost, -f->cost), add_to(f->kind->cost, -f->cost);
  add_to(t->cost, cost), add_to(f->kind->cost, cost);
  f->cost = cost;
}

Variable *set_variable(Tree *t, Variable *v, double *published, int is_fixed) {
  UNLESS_OUT_OF_MEMORY(t);
  v->published = published, v->is_fixed = is_fixed;
  memcpy(v->estimate, published, v->space->size * sizeof(double));
  dissolve(t, v->node);
  loosen_variable(t, v);
  relinearize(t, v);
  return v;
}

Variable *add_variable(Tree *t, Space *space, Index key, double *published, int is_fixed) {
  UNLESS_OUT_OF_MEMORY(t);
  const Index size = space->size, dimension = space->dimension;
  const Index bytes = sizeof(Variable) + (2 * size + 3 * dimension) * sizeof(double);
  Variable *v = allocate(t, bytes, bytes);
  v->space = space, v->key = key, v->dimension = dimension;
  v->origin = (double *)(v + 1), v->estimate = v->origin + size, v->step = v->estimate + size;
  v->curvature = v->step + dimension, v->load = v->curvature + dimension;
  return set_variable(t, v, published, is_fixed);
}

/* Its factors must have been removed. */
Variable *remove_variable(Tree *t, Variable *v) {
  UNLESS_OUT_OF_MEMORY(t);
  dissolve(t, v->node);
  loosen_variable(t, v);
  v->is_gone = 1;
  return v;
}

/* `content` has the addresses of its variables, and then its data. */
Factor *add_factor(Tree *t, Kind *kind, const char *content) {
  UNLESS_OUT_OF_MEMORY(t);
  const Index count = kind->variable_count, data_size = kind->data_start[kind->data_count];
  const Index given = count * sizeof(void *) + data_size * sizeof(double);
  const Index computed = (2 * kind->rows + kind->row_start[kind->rows]) * sizeof(double);
  Factor *f = allocate(t, sizeof(Factor) + given + computed, sizeof(Factor));
  f->kind = kind, f->element.variables = (List){memcpy(f + 1, content, given), count, count};
  f->data = (double *)(f->element.variables.items + count), f->weights = f->data + data_size;
  f->residual = f->weights + kind->rows, f->jacobian = f->residual + kind->rows;
  EACH(Variable, v, f->element.variables) {
    push(t, &v->factors, f);
    dissolve(t, v->node);
    v->touch = ++t->touches;
  }
  refresh(t, f);
  t->factor_count++;
  return f;
}

/* No factor may be due: removals come first. */
Factor *remove_factor(Tree *t, Factor *f) {
  UNLESS_OUT_OF_MEMORY(t);
  dissolve(t, f->element.owner);
  loosen_element(t, &f->element);
  f->element.is_gone = 1;
  EACH(Variable, v, f->element.variables) {
    Index at = 0;
    while (v->factors.items[at] != f) at++;
    v->factors.items[at] = v->factors.items[--v->factors.count];
  }
  set_cost(t, f, 0);
  t->factor_count--;
  return f;
}
