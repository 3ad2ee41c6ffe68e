"""Keeps BLAS on one thread: on matrices this small, more threads only add latency and load."""

import os

_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


def default_to_one_blas_thread() -> None:
    """Call before NumPy is imported. A count that the user has set stays in force."""
    if not any(variable in os.environ for variable in _VARIABLES):
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))
