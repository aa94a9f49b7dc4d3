import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from seisfill.errors import SeisfillError
from seisfill.snr import snr
from seisfill.synthetic.earth import Earth
from seisfill.synthetic.modelling import Propagator, cell_size, check_tools
from seisfill.synthetic.survey import wavelet

pytest.importorskip("devito")

CELL, RECORD = 12.5, (0.008, 0.64, range(5, 20))  # dt, duration and bins
NODE = np.array([14, 22, 25])
GUNS = np.array([(1, x, y) for x in range(17, 32, 2) for y in range(17, 32, 2)])


def test_a_shot_in_water_is_the_analytic_direct_wave_less_its_ghost():
    heard = Propagator(np.full((36, 48, 48), 1500.0), CELL, GUNS, *RECORD).shoot(NODE)
    hertz = np.divide(RECORD[2], RECORD[1])[:, None]
    direct, ghost = (CELL * np.linalg.norm(GUNS * [side, 1, 1] - NODE, axis=1) for side in (1, -1))
    exact = np.exp(-2j * np.pi * hertz * direct / 1500) / direct
    exact -= np.exp(-2j * np.pi * hertz * ghost / 1500) / ghost
    assert snr(exact * wavelet(hertz, RECORD[0], 25 * hertz.max() / 70), heard) > 35


def test_a_shot_from_a_node_is_what_the_node_hears_of_a_gun():
    x, y = CELL * (np.indices((48, 48)) - 24)
    velocity = Earth(3).velocity(CELL * np.arange(44)[:, None, None], x, y)
    buried = np.array([20, 22, 25])
    propagator = Propagator(velocity, CELL, np.array([GUNS[5], buried]), *RECORD)
    assert velocity[tuple(buried)] > 1600
    assert snr(propagator.shoot(GUNS[5])[:, 1], propagator.shoot(buried)[:, 0]) > 80


def test_cells_divide_the_station_interval_and_carry_the_frequency():
    assert [cell_size(25, 1500, hertz) for hertz in (0.5, 15, 30, 32, 70)] == [
        25,
        25,
        12.5,
        25 / 3,
        5,
    ]


def test_a_missing_compiler_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(SeisfillError, match="needs a C compiler"):
        check_tools()


def test_devito_compiles_with_clang_where_there_is_no_gcc(tmp_path):
    """The `clang` here is a script that notes its use and passes the work to the real compiler."""
    compiler = shutil.which("clang") or shutil.which("gcc")
    script = f"""#!/bin/sh
echo >> "{tmp_path}/used"
for word; do  # gcc does not know one of clang's flags
    shift; case $word in -fdenormal-fp-math=*) ;; *) set -- "$@" "$word" ;; esac
done
PATH="{os.environ["PATH"]}" exec {compiler} "$@"
"""
    (tmp_path / "clang").write_text(script)
    (tmp_path / "clang").chmod(0o755)
    shot = (
        "import numpy as np; from seisfill.synthetic.modelling import Propagator, check_tools;"
        "check_tools(); place = np.array([3, 18, 18]);"
        "grid = np.full((24, 36, 36), 1500.0), 25.0, place[None] + 1;"
        "assert np.abs(Propagator(*grid, 0.008, 0.4, [3, 4]).shoot(place)).min() > 0"
    )
    others = {
        name: value for name, value in os.environ.items() if name not in ("CC", "DEVITO_ARCH")
    }
    alone = dict.fromkeys(("PATH", "TMPDIR"), str(tmp_path))
    subprocess.run([sys.executable, "-c", shot], env=others | alone, check=True)
    assert (tmp_path / "used").exists()
