"""The horizon as a factor graph, and the flatness controller that it is compared with."""
