"""The named arrays in a NumPy, MATLAB or HDF5 file. Nothing is ever unpickled."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import scipy

from seisfill.errors import SeisfillError
from seisfill.io.arrays.npy import StoredArray, read_header
from seisfill.io.inputs import Input

TEXTS = ("axes", "unit")  # the only text in a MATLAB file that is read
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint", "sparse")
_MOST_SPARSE_CELLS = 2**28
# The many ways in which libraries fail on a damaged file.
_DAMAGE = (ValueError, EOFError, LookupError, TypeError, OSError, RuntimeError, SyntaxError)
_ARCHIVE_DAMAGE = (TokenError, zlib.error, zipfile.BadZipFile)


@dataclass(frozen=True)
class Variable:
    """An array on disk, with its axes in the order that its author saw."""

    shape: tuple[int, ...]
    load: Callable[..., np.ndarray]  # all of it; or, if it has an outer axis, the part at an index
    outer_axis: int | None = None  # along which parts lie together


def list_variables(source: Input) -> tuple[str, dict[str, Variable]]:
    """Return the name of the file's format, and its arrays of numbers or text."""
    start = source.read(0, 520)
    with _opened(source) as stream:
        if start.startswith(np.lib.format.MAGIC_PREFIX):
            return "NumPy .npy", {"data": _mapped(source, stream)}
        if start.startswith(b"PK"):
            return "NumPy .npz", dict(_list_archive(source, stream))
        if b"\x89HDF" in (start[:4], start[512:516]):
            if start.startswith(b"MATLAB") or _has_matlab_classes(source):
                return "MATLAB v7.3", dict(_list_matlab_hdf5(source))
            return "HDF5", dict(_list_plain_hdf5(source))
        if start.startswith(b"MATLAB") or source.path.suffix.lower() == ".mat":
            return "MATLAB v5", dict(_list_matlab(source, stream))
    raise SeisfillError(f"{source.name} is not a NumPy, MATLAB or HDF5 file. Save it again as one.")


def seen_from(path: str, variables: dict[str, Variable]) -> dict[str, Variable]:
    """Add, under their own names, the variables that lie beside one in its HDF5 group.

    Its own attributes come before its group's, and those before any of the groups around it.
    """
    paths, seen = {PurePosixPath(name): one for name, one in variables.items()}, dict(variables)
    for holder in [*reversed(PurePosixPath(path).parents), PurePosixPath(path)]:
        seen |= {name.name: one for name, one in paths.items() if name.parent == holder}
    return seen


@contextmanager
def _opened(source: Input) -> Iterator[IO[bytes]]:
    """Open the file, and report any way in which a library fails on it as damage."""
    with source.plain.open("rb") as stream:
        try:
            yield stream
        except SeisfillError:
            raise
        except (*_DAMAGE, *_ARCHIVE_DAMAGE, scipy.io.matlab.MatReadError) as error:
            raise source.damaged(error) from error


def _mapped(source: Input, stream: IO[bytes], member: zipfile.ZipInfo | None = None) -> Variable:
    """Describe an uncompressed NumPy array, of which parts can be read by themselves."""
    array = StoredArray.at(source.plain, stream, member)
    if array.dtype.hasobject:
        raise SeisfillError(f"{source.name} holds pickles, which are never loaded. Save numbers.")
    if array.start + math.prod(array.shape) * array.dtype.itemsize > source.size:
        raise source.damaged("it is too short for its shape")
    return Variable(array.shape, array.read, len(array.shape) - 1 if array.fortran else 0)


def _list_archive(source: Input, stream: IO[bytes]) -> Iterator[tuple[str, Variable]]:
    """List the members of a .npz file, but for those that hold pickles."""
    archive = zipfile.ZipFile(stream)
    for member in (one for one in archive.infolist() if one.filename.endswith(".npy")):
        name, (shape, _, dtype) = member.filename[:-4], read_header(archive.open(member))
        if member.compress_type == zipfile.ZIP_STORED and len(shape) > 2 and not dtype.hasobject:
            yield name, _mapped(source, stream, member)
        elif not dtype.hasobject:
            yield name, Variable(shape, partial(_load_member, source, name))


def _load_member(source: Input, name: str) -> np.ndarray:
    with _opened(source) as stream:
        return np.load(stream, allow_pickle=False)[name]


@contextmanager
def _opened_hdf5(source: Input) -> Iterator[Any]:
    import h5py

    # MATLAB's `matfile` keeps its lock while idle.
    with _opened(source), h5py.File(source.plain, "r", locking=False) as file:
        yield file


def _has_matlab_classes(source: Input) -> bool:
    with _opened_hdf5(source) as file:
        return any(item is not None and "MATLAB_class" in item.attrs for item in file.values())


def _list_plain_hdf5(source: Input) -> Iterator[tuple[str, Variable]]:
    """List the datasets of every group, and the attributes that hold settings, by their paths."""
    with _opened_hdf5(source) as file:
        names: list[str] = []
        file.visit(names.append)
        datasets = {name: file[name] for name in names if hasattr(file[name], "dtype")}
        for holder in (file, *(file[name] for name in names)):
            for name in holder.attrs.keys() & {*TEXTS, "dt", "delay"}:
                yield f"{holder.name}/{name}".lstrip("/"), _held(holder.attrs[name])
        for name, item in datasets.items():
            if PurePosixPath(name).name in TEXTS:
                yield name, _held(item[()])
            elif item.shape is not None and not item.dtype.hasobject:
                outer_axis = None if item.compression or not item.shape else 0
                load = partial(_load_plain_hdf5, source, name)
                yield name, Variable(item.shape, load, outer_axis)


def _held(value: Any) -> Variable:
    """Keep a number or a few words in memory, in a type that NumPy can convert."""
    values = np.array(np.asarray(value).tolist())
    return Variable(values.shape, partial(np.array, values))


def _load_plain_hdf5(source: Input, name: str, index: tuple = ()) -> np.ndarray:
    with _opened_hdf5(source) as file:
        return np.asarray(file[name][index])


def _list_matlab_hdf5(source: Input) -> Iterator[tuple[str, Variable]]:
    """List the variables of a MATLAB v7.3 file, with their axes as MATLAB shows them."""
    with _opened_hdf5(source) as file:
        for name, item in file.items():
            load = partial(_load_matlab_hdf5, source, name)
            if item is not None and "MATLAB_sparse" in item.attrs:
                yield name, Variable(_sparse_shape(item), load)
            elif not getattr(item, "shape", None) or "MATLAB_object_decode" in item.attrs:
                continue
            elif name in TEXTS and (words := _hdf5_words(item)):
                yield name, Variable((len(words),), partial(np.array, words))
            elif not item.dtype.hasobject and item.attrs.get("MATLAB_class") != b"char":
                # A compressed chunk spans many shots, and would be inflated for each.
                outer_axis = None if item.compression else item.ndim - 1
                yield name, Variable(item.shape[::-1], load, outer_axis)


def _hdf5_words(item: Any) -> list[str]:
    """Return the rows of a MATLAB character array, or the words in a cell array."""
    kind = item.attrs.get("MATLAB_class")
    if kind in (b"char", "char") and item.ndim == 2:
        return ["".join(map(chr, row)) for row in item[...].T]
    if kind in (b"cell", "cell") and item.dtype.hasobject:
        return [word for cell in item[...].flat for word in _hdf5_words(item.file[cell])]
    return []


def _sparse_shape(item: Any) -> tuple[int, int]:
    return int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1


def _load_matlab_hdf5(source: Input, name: str, index: tuple = ()) -> np.ndarray:
    with _opened_hdf5(source) as file:
        if "MATLAB_sparse" not in (item := file[name]).attrs:
            return item[index[::-1]].T  # MATLAB stores columns first, so HDF5 reverses its axes
        # A matrix of zeros has neither values nor rows.
        parts = tuple(np.array(item.get(part, [])) for part in ("data", "ir", "jc"))
        return _dense(scipy.sparse.csc_array(parts, _sparse_shape(item)))


def _dense(matrix: Any) -> np.ndarray:
    if math.prod(matrix.shape) > _MOST_SPARSE_CELLS:
        raise ValueError(f"a sparse matrix has the shape {matrix.shape}")
    matrix = matrix.tocsc()  # SciPy 1.15 loads another format
    matrix.check_format()
    return matrix.toarray()


def _list_matlab(source: Input, stream: IO[bytes]) -> Iterator[tuple[str, Variable]]:
    """List the variables of a MATLAB file older than v7.3."""
    try:
        listed = scipy.io.whosmat(stream)
    except TypeError:  # SciPy cannot list an object, such as a string or a table
        listed = []
        for _, one in scipy.io.matlab.varmats_from_mat(stream):
            with suppress(TypeError):
                listed += scipy.io.whosmat(one)
    for name, shape, kind in listed:
        if kind.startswith(_MATLAB_NUMBERS) and not name.startswith("__"):
            yield name, Variable(shape, partial(_load_matlab, source, name))
        elif kind in ("char", "cell") and name in TEXTS:
            words = [str(w) for cell in _load_matlab(source, name).flat for w in np.ravel(cell)]
            yield name, Variable((len(words),), partial(np.array, words))


def _load_matlab(source: Input, name: str) -> np.ndarray:
    with _opened(source) as stream:
        values = scipy.io.loadmat(stream, variable_names=[name])[name]
        return values if isinstance(values, np.ndarray) else _dense(values)
