/* QuadraticProgram's first try at a step, in one call; see quadratic.py. */
#define UNSETTLED (-1.0)
#define HAS_WEAK_PIVOTS (-2.0)

typedef struct { /* in the order of NativeSystem.bind_active_set */
  const System *system;
  Index first_row, count;
  const double *residuals, *stiffness, *shift;
  double *multipliers;
  uint8_t *active;
  Index *factorizations;
} ActiveSet;

static double step_length(const System *s) {
  double squares[COLUMNS] = {0};
  /* A product, so that a multiplier which is not finite shows too. */
  for (Index i = 0; i < s->size; i++)
    squares[i % COLUMNS] += (s->signs[i] > 0) * s->solution[i] * s->solution[i];
  return sqrt(squares[0] + squares[1] + squares[2] + squares[3]);
}

/* Returns the length of the step, or one of the codes above. Of `change`, it fills only the
 * inequalities' rows. */
double correct_active_set(const ActiveSet *a, int rounds) {
  const System *s = a->system;
  const Index first = a->first_row, count = a->count;
  double *weights = s->weights + first, *targets = s->targets + first, *change = s->change + first;
  double *multipliers = a->multipliers;
  uint8_t *restrict active = a->active;
  const uint8_t *is_live = s->is_live + first;
  memcpy(s->targets, a->residuals, s->row_count * sizeof(double));
  memset(weights, 0, count * sizeof(double));
  memset(change, 0, count * sizeof(double));
  for (Index i = 0; i < count; i++)
    if (active[i]) targets[i] -= a->shift[i] * multipliers[i], weights[i] = a->stiffness[i];
  for (*a->factorizations = 0; *a->factorizations < rounds;) {
    if (factorize(s)) return HAS_WEAK_PIVOTS;
    ++*a->factorizations;
    find_step(s);
    int is_settled = 1;
    for (Index i = 0; i < count; i++) {
      if (!(is_live[i] | active[i])) continue;
      change[i] = change_of(s, first + i);
      if ((targets[i] + change[i] < 0) == active[i]) continue;
      is_settled = 0, active[i] = !active[i];
      weights[i] = active[i] ? a->stiffness[i] : 0;
    }
    if (!is_settled) continue;
    memset(multipliers, 0, count * sizeof(double));
    for (Index i = 0; i < count; i++)
      if (active[i]) multipliers[i] = -weights[i] * (targets[i] + change[i]);
    return step_length(s);
  }
  return UNSETTLED;
}
