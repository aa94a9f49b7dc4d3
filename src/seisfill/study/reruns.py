"""What tells Snakemake that the code behind a rule has changed."""

import ast
import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def code_digest(module: str) -> str:
    """A digest of one of our modules and of all that it imports from the package.

    Snakemake watches a rule's script but not what the script imports, so rules carry this as a
    parameter.
    """
    found, waiting = set(), _sources(module)
    while waiting:
        found |= waiting
        waiting = set().union(*map(_imports, waiting)) - found
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:12]


def _sources(*modules: str) -> set[Path]:
    """Not the package's own __init__, which only re-exports and would tie all modules together."""
    ours = [name.split(".")[1:] for name in modules if name.startswith("seisfill.")]
    stems = [_PACKAGE.joinpath(*parts) for parts in ours]
    return {
        p for stem in stems for p in (stem.with_suffix(".py"), stem / "__init__.py") if p.is_file()
    }


@cache
def _imports(path: Path) -> set[Path]:
    found = set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module:
            found |= _sources(node.module, *(f"{node.module}.{each.name}" for each in node.names))
    return found
