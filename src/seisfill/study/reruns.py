"""What tells Snakemake that the code behind a rule has changed.

Snakemake watches a rule's script, but not what the script imports. So each rule carries, as a
parameter, a digest of the functions and classes that it calls and of all that those use in turn.
Comments, docstrings, layout and the rest of each module have no part in it.
"""

import ast
import hashlib
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_ALL = "*"  # stands for every name of a module
_ALWAYS = ""  # stands for the statements of a module that define no name

Name = tuple[str, str]  # a module, and a name at its top level


@dataclass
class _Module:
    """For each top-level name, the code that defines it and the names that this code uses."""

    code: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    uses: dict[str, set[Name]] = field(default_factory=lambda: defaultdict(set))


def code_digest(*entry_points: str) -> str:
    """Digest the code that can be reached from some names, each given as "module:name"."""
    waiting = {(module, name) for module, name in (entry.split(":") for entry in entry_points)}
    for module, name in waiting:
        if name not in _parse(module).code:
            raise LookupError(f"{module} defines no {name}")
    reached: set[Name] = set()
    while waiting:
        reached |= waiting
        waiting = {used for name in waiting for used in _used_by(*name)} - reached
    code = [text for module, name in sorted(reached) for text in _parse(module).code.get(name, [])]
    return hashlib.sha256("\n".join(code).encode()).hexdigest()[:12]


def _used_by(module: str, name: str) -> set[Name]:
    parsed = _parse(module)
    if name == _ALL:
        return {(module, each) for each in [*parsed.code, *parsed.uses]}
    return parsed.uses.get(name, set()) | {(module, _ALWAYS)}


def _source(module: str) -> Path | None:
    """Find the file of one of our modules."""
    package, *parts = module.split(".")
    stem = _PACKAGE.joinpath(*parts)
    files = [stem / "__init__.py", stem.with_suffix(".py")] if package == "seisfill" else []
    return next(filter(Path.is_file, files), None)


@cache
def _parse(module: str) -> _Module:
    parsed, path = _Module(), _source(module)
    if not path:
        return parsed
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for statement in _Bare().visit(ast.parse(path.read_bytes())).body:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            for local, origin in _imported(statement, package).items():
                parsed.uses[local].add(origin)
            continue
        used: set[Name] = set()
        for node in ast.walk(statement):
            if isinstance(node, ast.Name):
                used.add((module, node.id))
            elif isinstance(node, ast.Import | ast.ImportFrom):
                used.update(_imported(node, package).values())
        for name in _defined(statement):
            parsed.code[name].append(ast.unparse(statement))
            parsed.uses[name] |= used
    return parsed


def _imported(statement: ast.Import | ast.ImportFrom, package: str) -> dict[str, Name]:
    """Map each local name that an import binds to what it stands for."""
    if isinstance(statement, ast.Import):
        return {a.asname or a.name.split(".")[0]: (a.name, _ALL) for a in statement.names}
    module = resolve_name("." * statement.level + (statement.module or ""), package)
    origins = {}
    for alias in statement.names:
        submodule = f"{module}.{alias.name}"
        origin = (submodule, _ALL) if _source(submodule) else (module, alias.name)
        origins[alias.asname or alias.name] = origin
    return origins


def _defined(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        return [node.id for t in targets for node in ast.walk(t) if isinstance(node, ast.Name)]
    return [_ALWAYS]


class _Bare(ast.NodeTransformer):
    """Drops docstrings and the annotations of functions, which change nothing that runs."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        node.annotation = None
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)
