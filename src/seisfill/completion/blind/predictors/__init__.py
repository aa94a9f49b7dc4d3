"""The predictors that `auto` blends. A new one is a function and a line here."""

from functools import partial

from seisfill.completion.blind.predictors import (
    filtered,
    kriging,
    low_rank,
    reciprocity,
    terms,
    wavenumber,
)
from seisfill.completion.blind.task import Predictor

# In the order they are tried: the cheap ones first, and low rank last.
PREDICTORS: dict[str, Predictor] = {
    "kriging": kriging.common_offset,
    "common-receiver": kriging.common_receiver,
    "exact-offset": kriging.exact_offset,
    "offset-mean": terms.offset_mean,
    "kriging+local-terms": partial(terms.local, "kriging"),
    "offset-mean+local-terms": partial(terms.local, "offset-mean"),
    "wavenumber": wavenumber.predict,
    "wavenumber+local-terms": partial(terms.local, "wavenumber"),
    "kriging+terms": partial(terms.surface_consistent, "kriging"),
    "kriging+filter": filtered.predict,
    "reciprocity": reciprocity.predict,
    "low-rank": low_rank.predict,
    "low-rank+balance": low_rank.balanced,
    "low-rank+terms": partial(terms.surface_consistent, "low-rank"),
}
