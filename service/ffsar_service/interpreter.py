"""How ffsar sets up the processes that are its own."""

import atexit
import gc

#: Our own threads use the cores. A BLAS pool beside them only spins, and could change a rounding.
ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
_OBJECTS_PER_COLLECTION = 20_000


def collect_garbage_seldom() -> None:
    """Numba keeps many objects alive, and Python would walk through them again and again as it starts and ends."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
