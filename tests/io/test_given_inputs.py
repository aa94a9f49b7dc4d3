"""What an input states beside its samples reaches the output, by whichever way it is asked for."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from segy_files import UTM, Traces, line, read_back, write_segy

MEAN = "--method", "mean"
FULL = line(9, 7, 40)


def test_a_listed_target_keeps_the_good_samples_of_a_damaged_trace(run, source, target, tmp_path):
    given = replace(FULL, samples=FULL.samples.copy()).having(lagb=np.arange(63))
    given.samples[20, 10:18] = np.nan
    wanted = write_segy(tmp_path / "wanted.sgy", FULL)
    run("interpolate", write_segy(source, given), target, "--targets", wanted, *MEAN)
    made, is_good = read_back(target)[20], np.isfinite(given.samples[20])
    assert np.array_equal(made.samples[is_good], given.samples[20, is_good])
    assert np.isfinite(made.samples).all()
    assert (made.fields["flag"], made.fields["lagb"]) == (int.from_bytes(b"PART"), 20)


@pytest.mark.parametrize("as_attributes", [False, True])
def test_the_settings_in_an_hdf5_group_are_those_of_its_data(run, tmp_path, as_attributes):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.attrs["dt"] = 0.001
        group = file.create_group("survey")
        group["data"], group["mask"] = FULL.samples.reshape(9, 7, 40), np.arange(9) != 4
        (group.attrs if as_attributes else group).update(dt=0.004, delay=0.2)
    run("interpolate", tmp_path / "in.h5", tmp_path / "out.npz", *MEAN)
    with np.load(tmp_path / "out.npz") as made:
        assert (made["dt"], made["delay"]) == (0.004, 0.2)
        assert made["new"].any(axis=1).nonzero()[0].tolist() == [4]


@pytest.mark.parametrize(
    ("titles", "cause"),
    [
        ("gy,receiver_elevation (ft)", "lengths in ft"),
        ("gy [m],source_depth [ft]", "m and ft"),
    ],
)
def test_a_list_in_another_unit_is_refused(run, source, target, tmp_path, titles, cause):
    x, y = UTM.real, UTM.imag
    (tmp_path / "t.csv").write_text(f"sx,sy,gx,{titles}\n{x + 10},{y},{x + 50},{y},100\n")
    flags = "--targets", tmp_path / "t.csv", *MEAN
    assert cause in run("interpolate", write_segy(source, FULL), target, *flags, fails=True).stderr


def test_a_well_keeps_its_source_through_an_array(run, source, target, tmp_path):
    levels = np.delete(np.arange(20), 7)
    fields = {"fldr": 1, "tracf": levels + 1, "gelev": -500 - 15 * levels}
    well = Traces(np.full(19, UTM + 200), np.full(19, UTM), FULL.samples[:19], fields)
    run("interpolate", write_segy(source, well), tmp_path / "well.npz", *MEAN)
    run("interpolate", tmp_path / "well.npz", target, *MEAN)
    assert set(read_back(target).sources) == {UTM + 200}


def test_a_stack_that_has_kept_its_stations_can_be_scored(run, source, target, tmp_path):
    bins = np.arange(40)
    sources = UTM + 50 * (bins // 4) - 100
    stack = Traces(sources, 2 * (UTM + 12.5 * bins) - sources, FULL.samples[:40], {"cdp": bins + 1})
    truth = write_segy(tmp_path / "truth.sgy", stack, binary={(3229, "h"): 4})
    write_segy(source, stack[bins % 9 != 4], binary={(3229, "h"): 4})
    run("interpolate", source, target, *MEAN)
    assert '"traces": 4,' in run("compare", truth, target, "--json").stdout
