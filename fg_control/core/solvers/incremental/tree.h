/* An elimination tree that is kept between solves (Kaess et al., "iSAM2", IJRR 2012).
 *
 * Each variable has an origin, at which all its factors are linearized, and a step from there to
 * its estimate. Each front keeps its rows of the triangular factor R and the update that it gave
 * its parent. A change dissolves the fronts from its own up to the root. Their variables, factors
 * and children come loose, and are ordered and eliminated anew; all other fronts stay.
 *
 * tree.py joins this file and the C files beside it to those of the batch elimination. */
#include <setjmp.h>
#include <stdlib.h>

#define BATCH 64 /* rows in one call of a kernel, as in kernels.py */

typedef struct { void **items; Index count, room; } List;
/* The list may grow meanwhile. `break` does not leave this loop. */
#define EACH(Type, name, list)                                                                     \
  for (Index name##_at = 0; name##_at < (list).count; name##_at++)                                 \
    for (Type *name = (list).items[name##_at]; name; name = NULL)

typedef struct { /* in the order of kernels.py's tables, like the next two */
  void (*run)(const void *, int, int);
  const void *binding;
  Index *addresses; /* BATCH for each operand, counted in doubles */
  List due;
} Kernel;

typedef struct {
  Kernel retraction;
  Index size, dimension;
} Space;

enum { NO_LOSS, HUBER, CAUCHY, GEMAN_MCCLURE, ONE_SIDED };

typedef struct {
  Kernel linearization;
  Index variable_count, data_count, rows, width, loss;
  const Index *data_start;          /* the root information is the last piece of data */
  const Index *row_start, *columns; /* of the Jacobian's entries */
  const double *loss_scale;
  double *scratch; /* BATCH residuals with their Jacobians */
  double *cost;    /* a sum, and what rounding took from it */
} Kind;

typedef struct Node Node;

typedef struct Variable {
  Space *space;
  Index key, dimension;
  double *published; /* the graph's own coordinates, written when an update has succeeded */
  double *origin, *estimate, *step, *load;
  double *curvature; /* along each direction, of the factor that is stiffest there */
  List factors;
  Node *node;
  uint8_t is_fixed, is_loose, is_gone, is_stale, is_moved;
  Index touch, moved_in; /* when a new factor last took it, and the pass that last moved it */
  /* While it is ordered and eliminated: */
  List elements;
  struct Variable *before, *after;
  Index turn, degree, mark, rank, place;
} Variable;

/* What ties variables together: a factor, or a front's update on its border. */
typedef struct {
  List variables;
  Node *owner;
  uint8_t is_node, is_loose, is_gone;
  Index width, outside, mark;
} Element;

typedef struct {
  Element element;
  Kind *kind;
  double *data, *residual, *jacobian, *weights, cost;
  uint8_t is_due, is_fresh;
} Factor;

/* A front. Its matrix is a packed upper triangle over pivots and border, with the right side as
 * one more column. The rows of the pivots are R's. The others are the update: a square root of
 * information if `is_root_form`, and otherwise the information itself. */
struct Node {
  Element element; /* its variables are the border */
  List pivots, members;
  Index pivot_width, serial, made_in;
  uint8_t is_root_form;
  double *matrix, *other_form;
};

typedef struct Block { struct Block *before, *after; } Block;
typedef struct { void *memory; Index size; } Scratch;

typedef struct {
  Block blocks; /* all its memory, in a ring */
  jmp_buf escape;
  Index widest_root_form, factor_count, touches, old_touches, pass, clock;
  double cost[2], tolerance;
  double allowance; /* the squared error that a factor's linearization may have */
  List kernels_due, loose_variables, loose_elements, stale, moved;
  List fresh, pivots, border, members, pending, pending_spaces;
  Scratch front, vector, rows;
} Tree;

/* Every function that Python calls, and that may allocate, begins with this. */
#define UNLESS_OUT_OF_MEMORY(t) if (setjmp((t)->escape)) return 0

static void *allocate(Tree *t, Index size, Index zeroed) {
  Block *block = malloc(sizeof(Block) + size);
  if (!block) longjmp(t->escape, 1);
  *block = (Block){&t->blocks, t->blocks.after};
  block->before->after = block->after->before = block;
  return memset(block + 1, 0, zeroed);
}

static void release(void *memory) {
  if (!memory) return;
  Block *block = (Block *)memory - 1;
  block->before->after = block->after, block->after->before = block->before;
  free(block);
}

static __attribute__((noinline)) void grow(Tree *t, List *list) {
  list->room = 2 * list->count + 4;
  void **items = allocate(t, list->room * sizeof(void *), 0);
  if (list->count) memcpy(items, list->items, list->count * sizeof(void *));
  release(list->items);
  list->items = items;
}

INLINED void push(Tree *t, List *list, void *item) {
  if (list->count == list->room) grow(t, list);
  list->items[list->count++] = item;
}

/* Most of an update is spent waiting for memory, unless it is asked for in time. */
INLINED void prefetch(const void *start, int lines) {
  for (int line = 0; line < lines; line++) __builtin_prefetch((const char *)start + 64 * line);
}

/* Room for `count` doubles or pointers, on a cache line. What it held is lost. */
static void *room_in(Tree *t, Scratch *scratch, Index count) {
  if (count >= scratch->size) {
    release(scratch->memory);
    scratch->size = 2 * count + 1;
    scratch->memory = allocate(t, scratch->size * sizeof(double) + 64, 0);
  }
  return (void *)(((Index)scratch->memory + 63) & -64);
}

/* Row j of a packed triangle over `width` unknowns. Its entries are j to `width`. */
INLINED double *row_of(double *packed, Index width, Index j) {
  return packed + j * width - j * (j - 1) / 2;
}

INLINED Index packed_size(Index width) { return width * (width + 3) / 2; }
