"""Where a file's bytes contradict its headers: do the evident thing and say so, or refuse."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from seisfill.errors import SeisfillError
from seisfill.io.placing import agrees, offset_ratio
from seisfill.io.samples import as_floats, swap_pairs
from seisfill.io.segy.headers import COORDINATES, SCALARS, apply_scalar, is_standard_scalar
from seisfill.io.segy.trace_file import TraceFile, is_weighting

_FARTHEST = 1.5e8  # no map coordinate is larger, even in feet and with a zone number in front


def settle_samples(file: TraceFile) -> TraceFile:
    """Tell four-byte samples' true byte order, and IBM floats from IEEE ones, by their bits."""
    if file.sample_format not in ("ibm", "ieee", "int32", "uint32"):
        return file
    data = np.ascontiguousarray(file.read_raw(file.probes)[1])
    data = data[(data.view("u4") != data.view("u4")[:, :1]).any(axis=1)]  # not the dead
    readings = {"big": data.view(">u4"), "little": data.view("<u4")}
    readings["pairs"] = swap_pairs(data).view(">u4")
    wild, order = {order: _wild_share(words) for order, words in readings.items()}, file.byte_order
    if wild[order] > 0.5 and "int" not in file.sample_format:
        order = min(wild, key=wild.__getitem__)
    if wild[order] > 0.2:
        return file
    if order != file.byte_order:
        remark = f"has its samples in another byte order ({order}) than its headers"
        file = file.remarking(_read_so(remark, "--byte-order"), sample_order=order)
    if (form := _float_format(readings[order])) and form != file.sample_format:
        remark = f"holds {form.upper()} floats in place of {file.sample_format.upper()}"
        file = file.remarking(_read_so(remark, "--sample-format"), sample_format=form)
    return file


def settle_weighting(file: TraceFile) -> TraceFile:
    """Have integer samples scaled by their weighting factors, unless that field holds junk."""
    field = file.fields.span("weighting")
    if "int" not in file.sample_format or file.fields.is_moved[field].any():
        return file
    powers = file.fields.get(file.read_headers(file.probes), "weighting")
    return replace(file, is_weighted=bool(is_weighting(powers).all()))


def settle_coordinates(file: TraceFile) -> TraceFile:
    """Notice floats where the standard has integers, and a scalar that it does not allow."""
    headers, get = file.read_headers(file.probes), file.fields.get
    headers = headers[np.isin(get(headers, "trace-code"), range(256))]
    words = np.array([get(headers, name) for name in COORDINATES[:4]])
    if not words.any():  # a stack
        words = np.array([get(headers, name) for name in 2 * COORDINATES[4:]])
    stated, offsets = get(headers, "coordinate-scalar"), get(headers, "offset")

    def ratio(values: np.ndarray, scalars: ArrayLike = stated) -> float:
        sx, sy, rx, ry = apply_scalar(values, scalars)
        return offset_ratio(sx + 1j * sy, rx + 1j * ry, offsets)

    if not words.any() or agrees(ratio(words)):
        return file
    for scalar in SCALARS.tolist() if not is_standard_scalar(stated).any() else ():
        if abs(ratio(words, scalar) - 1) < 0.05:
            remark = f"has the coordinate scalar {stated[0]}, but {scalar} by its offsets"
            remark = _read_so(remark, "--coordinate-format int")
            return file.remarking(remark, coordinate_scalar=scalar)
    if not (floats := _sensible_floats(words)):
        return file
    forms = [f for f, values in floats.items() if agrees(ratio(values)) or agrees(ratio(values, 1))]
    if not forms:
        is_round = len(np.unique(words)) > 4 and not (words & 0xFF).any()
        if np.abs(apply_scalar(words, stated)).max() < _FARTHEST and not is_round:
            return file
        forms = [f for f in floats if apply_scalar(abs(floats[f]), stated).max() < _FARTHEST]
    if len(forms) != 1:
        raise SeisfillError(
            f"The coordinate fields of {file.source.name} seem to hold floats, where SEG-Y has "
            "integers. Say which with --coordinate-format ieee, ibm or int."
        )
    form, values = forms[0], floats[forms[0]]
    is_unscaled = agrees(ratio(values, 1)) and not agrees(ratio(values))
    remark = _read_so(
        f"holds {form.upper()} floats in its coordinate fields", "--coordinate-format"
    )
    return file.remarking(remark, coordinate_format=form, coordinate_scalar=int(is_unscaled))


def _read_so(finding: str, flag: str) -> str:
    return f"{finding}, and is read so. {flag} overrides this."


def _wild_share(words: np.ndarray) -> float:
    """Return the share of traces that, as floats, peak outside about 1e-30 to 1e30."""
    exponents = ((words >> 24) & 0x7F).max(axis=1)
    return float(np.mean((exponents < 14) | (exponents > 113))) if len(words) else 1.0


def _float_format(words: np.ndarray) -> str | None:
    """Tell IBM from IEEE by the second hexadecimal digit, if the samples vary enough.

    In IBM floats it leads the fraction: it is never 0 if they are normalised, and it is 8 or more
    in a quarter of them at most. In IEEE floats it is 0 in one of twelve, and 8 or more in half.
    """
    words = np.unique(words[(words & 0xFFFFFF) != 0][:20_000])
    tops, digits = np.unique(words >> 24), (words >> 20) & 0xF
    if len(words) < 200 or min(np.sum(tops < 128), np.sum(tops >= 128)) < 2:
        return None
    if digits.all() and np.mean(digits >= 8) < 0.45:
        return "ibm"
    return "ieee" if np.mean(digits == 0) > 0.03 and np.mean(digits >= 8) > 0.4 else None


def _sensible_floats(words: np.ndarray) -> dict[str, np.ndarray]:
    """Read the words in each format of floats in which they could be coordinates."""
    given = (words & 0x7FFFFFFF) != 0
    is_normalised = ((words[given] >> 20) & 0xF).all()  # as IBM floats
    floats = {}
    for form in ("ieee", "ibm") if is_normalised else ("ieee",):
        sizes = np.abs((values := as_floats(words, form))[given])
        if sizes.min(initial=1) > 1e-15 and 0.1 < sizes.max(initial=0) < 2e9:
            floats[form] = values
    return floats
