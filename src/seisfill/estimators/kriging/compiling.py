"""Compiling loops with numba, and keeping the machine code for later runs."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba

from seisfill.errors import SeisfillError
from seisfill.estimators.kriging.points import EDGES

# For small functions that only compiled ones call.
inlined: Any = numba.njit(
    error_model="numpy", forceinline=True, no_cpython_wrapper=True, _nrt=False
)  # type: ignore[call-overload]


@cache
def _edition(folder: Path) -> str:
    """Return a digest of the inlined code in a folder, and of the layout of a point.

    numba notices a change only in a function's own file. It would otherwise go on running old
    code that it took from the files beside it.
    """
    sources = map(Path.read_bytes, sorted(folder.glob("*.py")))
    inlined_code = b"".join(code for code in sources if b"@inlined" in code)
    return sha256(inlined_code + repr(EDGES).encode()).hexdigest()[:8]


def compiled(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """Compile a function at its first call, to run without Python's lock.

    The machine code is kept beside the source or, on a read-only install, in the user's cache.
    """
    function.__qualname__ += f"_{_edition(Path(function.__code__.co_filename).parent)}"
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(**options)(function)


def vectorised(function: Callable[..., Any]) -> Any:
    """Compile as `compiled` does, and let sums be reordered so that they fill vector registers."""
    return compiled(function, fastmath=True)


def is_compiled(function: Any) -> bool:
    """Return whether a compiled function's machine code is at hand, so that it starts at once."""
    folder = function.stats.cache_path
    kept = Path(folder).glob(f"*.{function.__qualname__}-*.nbi") if folder else ()
    return bool(function.signatures) or any(kept)


def require_compiler() -> None:
    """Refuse to run where numba has been told not to compile."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise SeisfillError(
            "NUMBA_DISABLE_JIT is set, but moveout-kriging solves its systems with vector "
            "instructions that exist only in compiled code. Unset it. To step through the same "
            "model in plain NumPy, see krige in estimators/kriging/covariance.py."
        )
