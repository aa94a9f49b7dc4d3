"""Settings of the process that make the command quick to start and to end.

On a gather, starting and ending Python take longer than the work.
"""

import atexit
import gc
import os
import sys


def start_quickly() -> None:
    """Tune the whole process, but only if it is the command's own and NumPy is not yet in use."""
    if "numpy" in sys.modules:
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the others would start, only to be idle
    gc.set_threshold(20_000)  # or it searches the modules again and again as they load
    sys.setswitchinterval(2e-4)  # a thread back from NumPy would wait 5 ms for one that imports
    atexit.register(gc.freeze)
    from seisfill.pipeline.memory import reuse_freed_arrays

    reuse_freed_arrays()
