"""The headers that the command writes for midpoint bins, as segyio reads them."""

import numpy as np
import pytest
import segyio
from segy_files import FILL, UTM, Traces, end_on, line, read_back, stations, write_segy

BINS = "--bins", 12.5, "--offset-classes", 100, "--method", "mean"


def test_kept_traces_keep_their_offsets_and_new_ones_take_their_sign(run, source, target):
    towed = end_on()
    towed = towed.having(offset=(towed.receivers - towed.sources).real).shots([1, 2, 5, 9, 12])
    run("interpolate", write_segy(source, towed), target, *BINS, "--keep-recorded")
    made = read_back(target)
    assert 0 < np.sum(made.fields["flag"] == FILL) < len(made)
    assert np.allclose(made.fields["offset"], (made.receivers - made.sources).real, atol=0.5)


def test_the_fold_is_that_of_the_traces_that_are_near_enough(run, source, target):
    run("interpolate", write_segy(source, line(12, 20)), target, *BINS, "--max-distance", 30)
    with segyio.open(target, ignore_geometry=True) as file:
        cdps, numbers, folds = (file.attributes(byte)[:] for byte in (21, 25, 177))
        stated = file.bin[segyio.BinField.EnsembleFold]
    _, counts = np.unique(cdps, return_counts=True)
    assert counts.min() < counts.max() == stated
    assert np.array_equal(folds, counts.repeat(counts))
    assert np.array_equal(numbers, np.concatenate([np.arange(count) + 1 for count in counts]))


def test_a_stack_keeps_its_fold_and_the_places_of_its_kept_traces(run, source, target):
    rng = np.random.default_rng(0)
    places = np.round(UTM + stations([6, 7], 25) + rng.uniform(-5, 5, (42, 2)) @ [1, 1j], 2)
    places = places[np.arange(42) % 5 != 3]
    fields = {"cdpx": 100 * places.real, "cdpy": 100 * places.imag}
    stack = Traces(0 * places, 0 * places, line(6, 7).samples[: len(places)], fields)
    write_segy(source, stack, binary={(3227, "h"): 30, (3229, "h"): 4})
    run("interpolate", source, target, "--bins", "25,25", "--keep-recorded", "--method", "mean")
    made = read_back(target)
    kept = made[made.fields["flag"] != FILL].fields
    assert set(kept["cdpx"] + 1j * kept["cdpy"]) == set(np.rint(100 * places))
    with segyio.open(target, ignore_geometry=True) as file:
        assert file.bin[segyio.BinField.EnsembleFold] == 30


@pytest.mark.parametrize("flag", ["--azimuth-sectors", "--offset-classes", "--bins"])
def test_a_value_that_no_header_could_hold_is_refused(run, source, target, flag):
    said = run("interpolate", write_segy(source, line()), target, *BINS, flag, 10**20, fails=True)
    assert f"{flag} takes no more than" in said.stderr and not target.exists()
