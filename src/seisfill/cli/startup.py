"""On a gather, starting and ending Python take longer than the work."""

import atexit
import gc
import os
import sys
from importlib import import_module, util


def start_quickly() -> None:
    """Changes the whole process, so only if that is the command's own and NumPy is not in use."""
    if "numpy" in sys.modules:
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the others would start, only to be idle
    gc.set_threshold(20_000)  # or it searches the modules again and again as they load
    sys.setswitchinterval(2e-4)  # a thread back from NumPy would wait 5 ms for one that imports
    atexit.register(gc.freeze)
    numpy = import_module("numpy")
    for name in ("f2py", "testing"):  # SciPy names these, but never uses them
        if (spec := util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
    import_module("seisfill.pipeline.memory").reuse_freed_arrays()
