"""ALSPG (Chi, Girgin et al.): an augmented Lagrangian, minimized by spectral projected gradients."""
