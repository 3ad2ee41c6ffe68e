/* Once for each system: which front takes each row, and where its entries go there. */

/* A weighted row couples all its unknowns, so it enters whole at the first. An equality couples
 * each only to its multiplier, so every entry enters at the earlier of those two. */
static void list_items(const System *s, const Index *front_of, Index *next, int is_counting) {
  for (Index row = 0; row < s->row_count; row++) {
    Index multiplier = s->row_multiplier[row], first = s->size;
    for (Index entry = s->row_start[row]; entry < s->row_start[row + 1]; entry++) {
      Index column = s->columns[entry];
      if (column < first) first = column;
      if (multiplier < 0 || column == s->size) continue;
      Index place = next[2 * front_of[column < multiplier ? column : multiplier] + 1]++;
      if (!is_counting) s->items[place] = entry, s->entry_places[entry] = multiplier;
    }
    if (multiplier >= 0 || first == s->size) continue;
    Index place = next[2 * front_of[first]]++;
    if (!is_counting) s->items[place] = row;
  }
}

static void place_in_front(const System *s, Index index, Index *position) {
  const Front *f = s->fronts + index;
  const Index *start = s->item_start + 2 * index;
  for (Index j = 0; j < f->pivots; j++) position[f->first_pivot + j] = j;
  for (Index i = 0; i < f->borders; i++) position[s->border[f->first_border + i]] = f->pivots + i;
  position[s->size] = f->stride;
  for (const Index *row = s->items + start[0]; row < s->items + start[1]; row++) {
    const Index first = s->row_start[*row], end = s->row_start[*row + 1];
    for (Index entry = first; entry < end; entry++) {
      Index place = s->entry_places[entry] = position[s->columns[entry]];
      if (end - first >= FULL_ROW && place < f->stride && place >= s->reaches[index])
        s->reaches[index] = place + 1;
    }
  }
  for (const Index *entry = s->items + start[1]; entry < s->items + start[2]; entry++) {
    Index i = position[s->columns[*entry]], j = position[s->entry_places[*entry]];
    s->entry_places[*entry] = i < j ? i * f->stride + j : j * f->stride + i;
  }
  for (Index c = 0; c < f->children; c++) {
    const Front *child = s->fronts + s->front_children[f->first_child + c];
    for (Index i = child->first_border; i < child->first_border + child->borders; i++)
      s->border_places[i] = position[s->border[i]];
  }
}

/* `reaches` and `item_start` start as zeros. `spare` has room for size + 1. */
void place_rows(const System *s, Index *spare) {
  for (Index index = 0; index < s->front_count; index++)
    for (Index j = 0; j < s->fronts[index].pivots; j++)
      spare[s->fronts[index].first_pivot + j] = index;
  list_items(s, spare, s->item_start + 2, 1);
  for (Index list = 2; list < 2 * s->front_count + 2; list++)
    s->item_start[list] += s->item_start[list - 1];
  list_items(s, spare, s->item_start + 1, 0);
  for (Index index = 0; index < s->front_count; index++) place_in_front(s, index, spare);
}
