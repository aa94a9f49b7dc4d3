"""Records as plain arrays, for checkpoints and saved models. Nothing is pickled.

A record is a tree of dataclasses, NamedTuples, tuples, lists and dicts, whose leaves are arrays,
numbers, strings and None. It is stored as one array for each array in the tree, named by its path
such as "record.transform.slowness", and as a JSON outline that holds all the rest.

Two things are left out. A dataclass field with `compare=False` is a cache, and comes back as its
default. `Traces` belong to their files, and come back empty but with their time axis, so a model
must be given its traces again with `with_traces`.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from seisfill.traces import Positions, Traces

Record = TypeVar("Record")
_OUTLINE = "outline"


class NotStorable(TypeError):
    """A record holds something other than plain data."""


class Mismatch(ValueError):
    """The arrays do not describe a record of the kind that was asked for."""


def to_arrays(record: object) -> dict[str, np.ndarray]:
    """Flatten a record into named arrays, which `numpy.savez` can write without pickling."""
    arrays: dict[str, np.ndarray] = {}
    outline = _flatten(record, "record", arrays)
    return {_OUTLINE: np.frombuffer(json.dumps(outline).encode(), np.uint8), **arrays}


def from_arrays(kind: type[Record] | Any, arrays: Mapping[str, np.ndarray]) -> Record:
    """Rebuild what `to_arrays` flattened. `kind` is its type, such as `tuple[Statics, float]`.

    Only the classes that the type hints name are built, so a file cannot choose what code runs.
    Where a hint is a protocol, any record class that has the protocol's methods will do.
    """
    try:
        return _rebuild(json.loads(arrays[_OUTLINE].tobytes()), kind, arrays)
    except (KeyError, TypeError, ValueError, AttributeError, ImportError) as error:
        raise Mismatch(f"{type(error).__name__}: {error}") from error


def _flatten(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    """Return the outline of a value, and add its arrays to `arrays`."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays[path] = np.asarray(value)
        return {"array" if isinstance(value, np.ndarray) else "scalar": path}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, Traces):
        return {"traces": [int(value.sample_count), float(value.dt), float(value.delay)]}
    if _is_record_class(type(value)):
        parts = {
            name: _flatten(getattr(value, name), f"{path}.{name}", arrays)
            for name in _stored_fields(type(value))
        }
        return {"class": type(value).__name__, "module": type(value).__module__, "fields": parts}
    if isinstance(value, Mapping):
        return {"dict": _flatten(list(value.items()), path, arrays)}
    if isinstance(value, tuple | list):
        items = [_flatten(item, f"{path}.{place}", arrays) for place, item in enumerate(value)]
        return {"tuple": items} if isinstance(value, tuple) else items
    raise NotStorable(f"{path} is a {type(value).__name__}, which is not plain data")


def _rebuild(outline: Any, hint: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """Return the value that an outline describes. The items of a container share its hint."""
    match outline:
        case list():
            return [_rebuild(item, hint, arrays) for item in outline]
        case {"tuple": items}:
            return tuple(_rebuild(items, hint, arrays))
        case {"dict": items}:
            return dict(_rebuild(items, hint, arrays))
        case {"array": path}:
            return arrays[path]
        case {"scalar": path}:
            return arrays[path][()]
        case {"complex": [real, imaginary]}:
            return complex(real, imaginary)
        case {"traces": [sample_count, dt, delay]}:
            nowhere = Positions.of(np.zeros(0), np.zeros(0))
            return Traces.of(np.zeros((0, sample_count), np.float32), nowhere, dt, delay)
        case {"class": name, "module": module, "fields": parts}:
            kind = _class_named(name, module, hint)
            hints = get_type_hints(kind)
            return kind(**{key: _rebuild(part, hints[key], arrays) for key, part in parts.items()})
        case dict():
            raise ValueError(f"the outline has an unknown entry {list(outline)}")
    return outline


def _class_named(name: str, module: str, hint: Any) -> type:
    """Find the record class of this name among those that a type hint allows."""
    allowed = list(_classes_in(hint))
    for kind in allowed:
        if kind.__name__ == name and _is_record_class(kind):
            return kind
    for protocol in (kind for kind in allowed if getattr(kind, "_is_protocol", False)):
        # Importing runs code, so a file may ask for seisfill's own modules only.
        if module.startswith("seisfill.estimators."):
            import_module(module)
        if module not in sys.modules:
            raise ValueError(f"it needs the class {name}, so import {module} first")
        kind = getattr(sys.modules[module], name)
        methods = [key for key, part in vars(protocol).items() if callable(part) and key[0] != "_"]
        if _is_record_class(kind) and all(hasattr(kind, method) for method in methods):
            return kind
    raise ValueError(f"it holds a {name} where {hint} should be")


def _classes_in(hint: Any) -> Iterator[type]:
    """Yield every class that a type hint mentions, at any depth."""
    if isinstance(kind := get_origin(hint) or hint, type):
        yield kind
    for argument in get_args(hint):
        yield from _classes_in(argument)


def _is_record_class(kind: Any) -> bool:
    if not isinstance(kind, type):
        return False
    return is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields"))


def _stored_fields(kind: Any) -> list[str]:
    if is_dataclass(kind):
        return [field.name for field in fields(kind) if field.compare and field.init]
    return list(kind._fields)
