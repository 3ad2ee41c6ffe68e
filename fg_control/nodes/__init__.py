"""The ROS 2 nodes: thin shells round objects that know nothing of ROS."""

from fg_control.core.threads import default_to_one_blas_thread

# Here, because every node module imports NumPy, if only through its messages.
default_to_one_blas_thread()
