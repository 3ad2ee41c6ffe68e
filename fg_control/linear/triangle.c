/* The R of a QR factorization of a few weighted rows of a sparse matrix; see triangle.py. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define LANES 4
typedef intptr_t Index;
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));
#define AT(address) (*(Lanes *)(address))

typedef struct { /* in the order of Triangle's table */
  Index row_count, height, width, stride;
  const Index *rows, *entry_start, *entries, *columns;
  const double *jacobian, *residuals, *weights;
  double *matrix, *projection;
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

/* Householder reflections, on rows, so that those with a zero in the column cost nothing. */
void triangularize(const Triangle *t) {
  Index stride = t->stride;
  double *end = t->matrix + t->height * stride, *projection = t->projection;
  gather(t);
  for (Index j = 0; j < t->width; j++) {
    double *top = t->matrix + j * stride, squares = 0;
    Index first = j / LANES * LANES;
    memset(projection + first, 0, (stride - first) * sizeof(double));
    for (double *row = top + stride; row < end; row += stride) {
      double entry = row[j];
      if (entry == 0) continue;
      squares += entry * entry;
      for (Index c = first; c < stride; c += LANES) AT(projection + c) += AT(row + c) * entry;
    }
    if (squares == 0) continue;
    double diagonal = -copysign(sqrt(top[j] * top[j] + squares), top[j]), head = top[j] - diagonal;
    for (Index c = first; c < stride; c += LANES) {
      AT(projection + c) = (AT(projection + c) + AT(top + c) * head) / (diagonal * head);
      AT(top + c) += AT(projection + c) * head;
    }
    top[j] = diagonal;
    for (double *row = top + stride; row < end; row += stride) {
      double entry = row[j];
      if (entry == 0) continue;
      for (Index c = first; c < stride; c += LANES) AT(row + c) += AT(projection + c) * entry;
      row[j] = 0;
    }
  }
}
