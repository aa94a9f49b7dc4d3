"""Short digests that change when a result would."""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import seisfill

_PACKAGE = Path(seisfill.__file__).parent


def digest(*values: Any) -> str:
    """A digest of plain values, arrays' bytes and the contents of files."""

    def content(value: Path | bytes) -> str:
        if isinstance(value, bytes):
            return hashlib.sha256(value).hexdigest()
        with value.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    return hashlib.sha256(json.dumps(values, default=content).encode()).hexdigest()[:12]


def code_digest(module: str) -> str:
    """A digest of one of our modules and of all that it imports from the package.

    Snakemake watches a rule's script but not what the script imports, so rules carry this as a
    parameter.
    """
    found, waiting = set(), [_source(module)]
    while waiting:
        if (path := waiting.pop()) and path not in found:
            found.add(path)
            waiting.extend(map(_source, _imports(path)))
    return digest(*sorted(found))


def _source(module: str) -> Path | None:
    package, *parts = module.split(".")
    # The package's own __init__ only re-exports, and would tie every module to every other.
    if package != "seisfill" or not parts:
        return None
    stem = _PACKAGE.joinpath(*parts)
    return next((p for p in (stem.with_suffix(".py"), stem / "__init__.py") if p.is_file()), None)


@cache
def _imports(path: Path) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names
