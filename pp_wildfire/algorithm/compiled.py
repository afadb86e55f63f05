"""How the kernels are compiled."""

from numba import njit
from numba.extending import register_jitable

# Called from Python. It frees the interpreter, so that two cores can run it.
kernel = njit(cache=True, nogil=True)
# Called from a kernel. It may make no array, which saves counting references: half of the time.
helper = register_jitable(_nrt=False, error_model="numpy")
