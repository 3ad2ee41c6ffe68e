/* Gauss-Newton steps that redo only what has changed.
 *
 * Whenever a variable moves, its factors are evaluated at the new estimate. If one is no longer
 * what its linearization predicts, its variables get new origins. Both this test and the one that
 * ends the back-substitution are in standard deviations, so neither depends on units. */

#define LEAST_TYPICAL 1e-6 /* the squared residual that counts for a factor, however well it fits */
#define DRIFT 4            /* a Jacobian's squared relative change, in squared tolerances */
#define STILL 4            /* a squared move below so many allowances is not passed on, */
#define NEAR_ROOT 32       /* but for fresh fronts and so many at the top, which are kept exact */

enum { OUT_OF_MEMORY, CONVERGED, AT_LIMIT, SINGULAR, DIVERGED };

typedef struct { /* in the order of Report in tree.py */
  double initial_cost, cost, iterations, moved, eliminated, allowed, most_allowed;
} Report;

INLINED void bind(Kernel *kernel, Index operand, Index row, const double *numbers) {
  kernel->addresses[operand * BATCH + row] = (Index)numbers / sizeof(double);
}

/* At the origins into the factors themselves, or at the estimates into the kind's scratch. */
static void evaluate(Kind *kind, Factor **factors, Index count, int at_origins) {
  const Index size = kind->rows + kind->row_start[kind->rows];
  for (Index row = 0; row < count; row++) {
    Factor *f = factors[row];
    double *out = at_origins ? f->residual : kind->scratch + row * size;
    Index operand = 0;
    EACH(Variable, v, f->element.variables)
      bind(&kind->linearization, operand++, row, at_origins ? v->origin : v->estimate);
    for (Index i = 0; i < kind->data_count; i++)
      bind(&kind->linearization, operand++, row, f->data + kind->data_start[i]);
    bind(&kind->linearization, operand, row, out);
    bind(&kind->linearization, operand + 1, row, out + kind->rows);
    *out = NAN; /* stays if a kernel that runs in Python is interrupted */
  }
  kind->linearization.run(kind->linearization.binding, 0, (int)count);
}

/* Books the factor's cost, and returns its weight; see losses.py. */
static double weigh(Tree *t, Factor *f, const double *residual) {
  Kind *kind = f->kind;
  double squared = 0, weight = 1, scale = *kind->loss_scale, limit = scale * scale;
  for (Index j = 0; j < kind->rows; j++)
    if (kind->loss != ONE_SIDED || !(residual[j] >= 0)) squared += residual[j] * residual[j];
  double cost = squared / 2;
  if (kind->loss == HUBER && squared > limit)
    weight = scale / sqrt(squared), cost = scale * sqrt(squared) - limit / 2;
  if (kind->loss == CAUCHY)
    weight = limit / (limit + squared), cost = limit / 2 * log1p(squared / limit);
  if (kind->loss == GEMAN_MCCLURE)
    weight = limit / (limit + squared), cost *= weight, weight *= weight;
  set_cost(t, f, cost);
  return weight;
}

INLINED double row_weight(const Kind *kind, double weight, double residual) {
  return kind->loss == ONE_SIDED && residual >= 0 ? 0 : weight;
}

/* A factor that has just been linearized takes the weights that it has at the estimate. */
static void settle(Factor *f, const double *residual, double weight, double *squares, Index width) {
  const Kind *kind = f->kind;
  memset(squares, 0, width * sizeof(double));
  for (Index j = 0; j < kind->rows; j++) {
    f->weights[j] = row_weight(kind, weight, residual[j]);
    for (Index k = kind->row_start[j]; k < kind->row_start[j + 1]; k++)
      squares[kind->columns[k]] += f->weights[j] * f->jacobian[k] * f->jacobian[k];
  }
  EACH(Variable, v, f->element.variables) for (Index i = 0; i < v->dimension; i++, squares++)
    if (*squares > v->curvature[i]) v->curvature[i] = *squares;
}

static int is_outdated(Tree *t, Factor *f, const double *residual) {
  const Kind *kind = f->kind;
  const double weight = weigh(t, f, residual), *jacobian = residual + kind->rows;
  const Index width = kind->width;
  double *steps = room_in(t, &t->vector, 2 * width), *give = steps + width, error = 0, drift = 0;
  if (f->is_fresh) settle(f, residual, weight, steps, width);
  Index at = 0;
  EACH(Variable, v, f->element.variables) for (Index i = 0; i < v->dimension; i++, at++)
    steps[at] = v->step[i], give[at] = v->is_fixed ? 0 : 1 / (v->curvature[i] + 1e-300);
  for (Index j = 0; j < kind->rows; j++) {
    const double then = f->weights[j], now = row_weight(kind, weight, residual[j]);
    const double larger = now > then ? now : then;
    double predicted = f->residual[j], change = 0;
    for (Index k = kind->row_start[j]; k < kind->row_start[j + 1]; k++) {
      const double difference = now * jacobian[k] - then * f->jacobian[k];
      predicted += f->jacobian[k] * steps[kind->columns[k]];
      change += difference * difference * give[kind->columns[k]];
    }
    const double force = now * residual[j] - then * predicted;
    if (larger != 0) error += force * force / larger, drift += change / larger;
  }
  return !(error <= t->allowance && drift <= DRIFT * t->tolerance * t->tolerance);
}

static void mark_stale(Tree *t, Variable *v) {
  for (Index i = 0; i < v->dimension && !v->is_stale; i++)
    if (v->step[i] != 0) v->is_stale = 1, push(t, &t->stale, v);
}

static void check_due(Tree *t) {
  EACH(Kind, kind, t->kernels_due) {
    List *due = &kind->linearization.due;
    const Index size = kind->rows + kind->row_start[kind->rows];
    for (Index first = 0; first < due->count; first += BATCH) {
      Factor **factors = (Factor **)due->items + first, *fresh[BATCH];
      Index count = due->count - first < BATCH ? due->count - first : BATCH, fresh_count = 0;
      for (Index row = 0; row < count; row++) {
        if (factors[row]->is_fresh) fresh[fresh_count++] = factors[row];
        prefetch(factors[row]->data, 4);
      }
      if (fresh_count) evaluate(kind, fresh, fresh_count, 1);
      evaluate(kind, factors, count, 0);
      for (Index row = 0; row < count; row++) {
        Factor *f = factors[row];
        if (is_outdated(t, f, kind->scratch + row * size))
          EACH(Variable, v, f->element.variables) mark_stale(t, v);
        f->is_due = f->is_fresh = 0;
      }
    }
    due->count = 0;
  }
  t->kernels_due.count = 0;
}

/* A new origin can outdate the factors to the next variable, and so on. */
static void relinearize_outdated(Tree *t) {
  for (check_due(t); t->stale.count; check_due(t)) {
    EACH(Variable, v, t->stale) relinearize(t, v), v->is_stale = 0;
    t->stale.count = 0;
  }
}

static void retract_due(Space *space) {
  Kernel *kernel = &space->retraction;
  EACH(Variable, v, kernel->due) {
    bind(kernel, 0, v_at, v->origin), bind(kernel, 1, v_at, v->step);
    bind(kernel, 2, v_at, v->estimate);
  }
  kernel->run(kernel->binding, 0, (int)kernel->due.count);
  kernel->due.count = 0;
}

static void move(Tree *t, Variable *v, const double *step) {
  memcpy(v->step, step, v->dimension * sizeof(double));
  v->moved_in = t->pass;
  if (!v->is_moved) v->is_moved = 1, push(t, &t->moved, v);
  EACH(Factor, f, v->factors) make_due(t, f);
  List *due = &v->space->retraction.due;
  if (due->count == BATCH) retract_due(v->space);
  else if (!due->count) push(t, &t->pending_spaces, v->space);
  push(t, due, v);
}

static int has_moved_border(const Tree *t, const Element *child) {
  EACH(Variable, v, child->variables) if (v->moved_in == t->pass) return 1;
  return 0;
}

/* From the fresh roots down, as far as anything moves. */
static void substitute_down(Tree *t) {
  EACH(Node, node, t->fresh) if (!node->element.owner) push(t, &t->pending, node);
  EACH(Node, node, t->pending) {
    const int is_exact = node->made_in == t->pass || node_at < NEAR_ROOT;
    EACH(Variable, v, node->pivots) prefetch(v, 5);
    EACH(Element, e, node->members) prefetch(e, 6);
    const double *step = substitute_node(t, node);
    EACH(Variable, v, node->pivots) {
      double change = 0;
      for (Index i = 0; i < v->dimension; i++)
        change += (step[i] - v->step[i]) * (step[i] - v->step[i]) * v->curvature[i];
      if (!(change <= (is_exact ? 1e-12 : STILL) * t->allowance)) move(t, v, step);
      step += v->dimension;
    }
    EACH(Element, e, node->members)
      if (e->is_node && (((Node *)e)->made_in == t->pass || has_moved_border(t, e)))
        push(t, &t->pending, e);
  }
  EACH(Space, space, t->pending_spaces) retract_due(space);
  t->pending.count = t->pending_spaces.count = 0;
}

static int is_settled(const Tree *t) {
  return !t->loose_variables.count && !t->loose_elements.count;
}

/* Errors count as small beside the residual that a factor typically has, up to one deviation. */
static void adapt_allowance(Tree *t, Report *report) {
  const double typical = 2 * report->cost / (t->factor_count + !t->factor_count);
  t->allowance = t->tolerance * t->tolerance * fmin(fmax(typical, LEAST_TYPICAL), 1);
  report->allowed = t->allowance * t->factor_count;
  report->most_allowed = fmax(report->most_allowed, report->allowed);
}

static int step_once(Tree *t, Report *report) {
  t->pass++;
  order(t);
  EACH(Node, node, t->fresh) {
    if (!eliminate_node(t, node)) return 0;
    report->eliminated += node->pivots.count;
  }
  substitute_down(t);
  relinearize_outdated(t);
  return 1;
}

/* `keys` gets those of the variables that moved. Unless the outcome is CONVERGED or AT_LIMIT, no
 * coordinates of the graph have changed, and the tree can only be freed. */
int update(Tree *t, Index max_iterations, Index *keys, Report *report) {
  UNLESS_OUT_OF_MEMORY(t);
  if (!t->allowance) adapt_allowance(t, report);
  relinearize_outdated(t);
  report->initial_cost = report->cost = t->cost[0] + t->cost[1];
  report->iterations = report->eliminated = 0;
  for (; isfinite(report->cost) && !is_settled(t) && report->iterations < max_iterations;
       report->iterations++) {
    const double before = report->cost;
    if (!step_once(t, report)) return SINGULAR;
    report->cost = t->cost[0] + t->cost[1];
    if (fabs(report->cost - before) < 0.1 * before) adapt_allowance(t, report);
  }
  const double slack = is_settled(t) * (t->tolerance * report->initial_cost + t->allowance);
  if (!(isfinite(report->cost) && report->cost <= report->initial_cost + slack)) return DIVERGED;
  if (is_settled(t)) adapt_allowance(t, report);
  EACH(Variable, v, t->moved) {
    memcpy(v->published, v->estimate, v->space->size * sizeof(double));
    v->is_moved = 0, *keys++ = v->key;
  }
  report->moved = t->moved.count, t->moved.count = 0, t->old_touches = t->touches;
  return is_settled(t) ? CONVERGED : AT_LIMIT;
}
