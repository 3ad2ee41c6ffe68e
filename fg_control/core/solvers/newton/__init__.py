"""Newton's method for hard constraints: a primal-dual interior-point method with a filter."""
