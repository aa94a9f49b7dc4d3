"""The components of an input, each with its traces placed on the map."""

from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.stations.placement import Placed, place, place_array
from seisfill.io.contents import Contents
from seisfill.io.samples import Kind


def place_components(contents: Contents, densify: int = 1) -> list[Placed]:
    """Place the traces of each trace code, in its order. An array is made denser right away."""
    _check_live(contents)
    if (found := contents.acquisition) is None:
        stations = contents.stations()
        assert stations is not None
        # An incomplete trace holds its cell even if it has too few samples to be drawn on.
        live = contents.kinds == Kind.LIVE
        placed = place_array(stations, densify, live | contents.incomplete, contents.locate)
        return [replace(placed, acquisition=replace(placed.acquisition, live=live))]
    codes = found.numbers.get("trace-code", np.ones(len(found.live), np.int8)).clip(1)
    masks = [codes == code for code in np.unique(codes[found.live])]
    if len(masks) == 1:
        return [place(found)]
    return [place(replace(found, live=found.live & m, seismic=found.seismic & m)) for m in masks]


def _check_live(contents: Contents) -> None:
    """Refuse an input with nothing to predict from, and name the likeliest cure."""
    if (contents.kinds == Kind.AUXILIARY).all():
        raise SeisfillError(
            f"{contents.name} has only auxiliary traces, by their identification codes. "
            "Give the code of its seismic traces with --trace-code."
        )
    if Kind.LIVE not in contents.kinds:
        cure = "Check the data" if contents.files else "Check the data and --mask"
        raise SeisfillError(
            f"{contents.name} has no live trace: each is dead or not finite. {cure}."
        )
