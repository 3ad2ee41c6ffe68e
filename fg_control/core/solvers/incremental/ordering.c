/* Groups the loose variables into fresh fronts, by approximate minimum degree (Amestoy, Davis and
 * Duff, 1996). The elements that a pivot absorbs are the members of its front. */

/* What the latest factors have touched goes late, to the root, where the next ones will find it.
 * A hub is tied to so much that keeping its degree would take quadratic time. */
enum { OLD, TOUCHED, NEWEST, HUB, TURNS, ORDERED };
#define LATEST 64 /* touches: more would make the root a wide, full front */

typedef struct {
  Variable **rings; /* of the waiting variables of each degree */
  Index turn, least, most;
} Queue;

static void enqueue(Queue *q, Variable *v) {
  if (v->degree > q->most) v->degree = q->most;
  if (v->turn != q->turn) return;
  Variable *first = q->rings[v->degree];
  if (!first) first = q->rings[v->degree] = v->before = v;
  v->after = first, v->before = first->before;
  v->before->after = v, first->before = v;
  if (v->degree < q->least) q->least = v->degree;
}

static void dequeue(Queue *q, Variable *v) {
  if (v->turn != q->turn) return;
  v->before->after = v->after, v->after->before = v->before;
  if (q->rings[v->degree] == v) q->rings[v->degree] = v->after == v ? NULL : v->after;
}

static int is_set_aside(const Queue *q, const Variable *v) {
  return v->turn == HUB && q->turn < HUB;
}

static Variable *next_pivot(Queue *q) {
  while (q->least <= q->most && !q->rings[q->least]) q->least++;
  return q->least > q->most ? NULL : q->rings[q->least];
}

/* Frees what is gone, and tells each loose variable its elements. */
static void collect_loose(Tree *t) {
  Index kept = 0;
  EACH(Variable, v, t->loose_variables) {
    v->is_loose = 0, v->elements.count = 0;
    if (v->is_gone) release(v->factors.items), release(v->elements.items), release(v);
    else if (!v->is_fixed) t->loose_variables.items[kept++] = v;
  }
  t->loose_variables.count = kept;
  EACH(Element, e, t->loose_elements) {
    if (e->is_gone) {
      if (e->is_node) release(((Node *)e)->other_form);
      release(e);
      continue;
    }
    e->is_loose = 0, e->width = 0;
    EACH(Variable, v, e->variables)
      if (!v->is_fixed) push(t, &v->elements, e), e->width += v->dimension;
  }
  t->loose_elements.count = 0;
}

/* Lists in `border` the variables of these elements that have no mark yet. Returns their width. */
static Index gather_border(Tree *t, Variable *pivot) {
  Index width = 0;
  t->border.count = 0, pivot->mark = ++t->clock;
  EACH(Element, e, pivot->elements) if (!e->owner) EACH(Variable, v, e->variables)
    if (!v->is_fixed && v->mark != t->clock)
      v->mark = t->clock, width += v->dimension, push(t, &t->border, v);
  return width;
}

/* Until its front exists, any address marks an element as taken. */
static void absorb(Tree *t, Element *e) {
  if (!e->owner) e->owner = (Node *)t, push(t, &t->members, e);
}

static void **copy_list(List *to, const List *from, void **room) {
  *to = (List){memcpy(room, from->items, from->count * sizeof(void *)), from->count, from->count};
  return room + from->count;
}

static Node *new_node(Tree *t, Index pivot_width, Index border_width) {
  const Index pointers = t->pivots.count + t->border.count + t->members.count;
  const Index numbers = packed_size(pivot_width + border_width);
  Node *node = allocate(t, sizeof(Node) + (pointers + numbers) * sizeof(double), sizeof(Node));
  void **room = copy_list(&node->pivots, &t->pivots, (void **)(node + 1));
  room = copy_list(&node->element.variables, &t->border, room);
  node->matrix = (double *)copy_list(&node->members, &t->members, room);
  node->element.is_node = 1, node->element.width = border_width;
  node->pivot_width = pivot_width, node->serial = ++t->clock, node->made_in = t->pass;
  EACH(Element, e, node->members) e->owner = node;
  EACH(Variable, v, node->pivots) v->node = node, v->rank = ++t->clock, v->turn = ORDERED;
  push(t, &t->fresh, node);
  return node;
}

/* Drops the elements that lie wholly on the border, and returns the width of the rest beyond it. */
static Index prune(Tree *t, Variable *v) {
  Index kept = 0, beyond = 0;
  EACH(Element, e, v->elements) {
    if (!e->outside) absorb(t, e);
    if (!e->owner) v->elements.items[kept++] = e, beyond += e->outside;
  }
  v->elements.count = kept;
  return beyond;
}

static void choose(Tree *t, Queue *q, Variable *pivot) {
  Index border_width = gather_border(t, pivot), pivot_width = pivot->dimension, kept = 0;
  t->members.count = t->pivots.count = 0;
  dequeue(q, pivot);
  push(t, &t->pivots, pivot);
  EACH(Element, e, pivot->elements) absorb(t, e);
  EACH(Variable, v, t->border) if (!is_set_aside(q, v)) EACH(Element, e, v->elements) {
    if (e->mark != t->clock) e->mark = t->clock, e->outside = e->width;
    e->outside -= v->dimension;
  }
  EACH(Variable, v, t->border) {
    dequeue(q, v);
    v->degree = is_set_aside(q, v) ? 1 : prune(t, v);
    /* What is tied to nothing else is eliminated along with the pivot. */
    if (v->degree || (v->turn != OLD && q->turn == OLD)) t->border.items[kept++] = v;
    else push(t, &t->pivots, v), pivot_width += v->dimension, border_width -= v->dimension;
  }
  t->border.count = kept;
  Node *node = new_node(t, pivot_width, border_width);
  EACH(Variable, v, t->border) {
    push(t, &v->elements, node);
    v->degree += border_width - v->dimension;
    enqueue(q, v);
  }
}

/* Fills `fresh`, children first. */
static void order(Tree *t) {
  collect_loose(t);
  const Index count = t->loose_variables.count;
  Queue q = {0};
  Variable *newest = NULL;
  EACH(Variable, v, t->loose_variables) {
    v->turn = v->touch > t->old_touches && v->touch > t->touches - LATEST ? TOUCHED : OLD;
    if (count > 100 && v->elements.count > 10 * sqrt(count)) v->turn = HUB;
    if (v->turn == TOUCHED && (!newest || v->key > newest->key)) newest = v;
    v->degree = gather_border(t, v);
    q.most += v->dimension;
  }
  if (newest) newest->turn = NEWEST;
  q.rings = memset(room_in(t, &t->vector, q.most + 1), 0, (q.most + 1) * sizeof(void *));
  t->fresh.count = 0;
  for (q.turn = 0; q.turn < TURNS; q.turn++) {
    q.least = q.most + 1;
    EACH(Variable, v, t->loose_variables) enqueue(&q, v);
    for (Variable *pivot; (pivot = next_pivot(&q));) choose(t, &q, pivot);
  }
  t->loose_variables.count = 0;
}
