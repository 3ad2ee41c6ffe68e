"""ALSPG (Chi, Girgin et al.): an augmented Lagrangian, solved by spectral projected gradients."""
