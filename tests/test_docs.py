"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import seisfill
from seisfill.cli import main
from seisfill.estimators.kriging import covariance
from seisfill.estimators.registry import METHODS
from seisfill.snr import snr
from seisfill.synthetic.layouts import Site, feathered_streamer

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    page for folder in (".", "config", "docs", "examples") for page in (ROOT / folder).glob("*.md")
)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    lines = "".join(blocks(page, "sh|console")).replace("\\\n", "").splitlines()
    words = (
        shlex.split(line, comments=True) for line in lines if re.match(r"(\$ )?seisfill ", line)
    )
    return [command[command.index("seisfill") + 1 :] for command in words]


def test_the_walk_through_runs(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = [run(*command).stdout for command in commands(ROOT / "docs/own-data.md")]
    assert float(re.search(r"total SNR: (\S+) dB", "".join(said))[1]) > 30


def test_the_python_examples_run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(ROOT / "docs/python.md", "python"):
        exec(block, names)
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", block)
    assert "result" in names


def test_the_estimator_of_the_guide_for_contributors_runs():
    names = {"__name__": "__main__"}
    exec(blocks(ROOT / "CONTRIBUTING.md", "python")[1], names)
    gather = np.sin(0.5 * np.arange(64) + 0.05 * np.arange(60)[:, None]).astype(np.float32)
    result = seisfill.interpolate(
        gather, np.arange(60) < 59, 0.004, method=names["Nearest"](), jobs=1
    )
    np.testing.assert_allclose(result.to_array()[59], gather[58], atol=1e-6)
    assert result.quality.method == "Nearest"


def test_the_term_of_the_guide_for_contributors_needs_no_other_edit(monkeypatch):
    term = eval(blocks(ROOT / "CONTRIBUTING.md", "python")[0], vars(covariance))
    monkeypatch.setattr(covariance, "TERMS", (*covariance.TERMS, term))
    site, (recorded, wanted) = Site(sample_count=96), feathered_streamer(24, 16)
    model = seisfill.MoveoutKriging().fit(site.record(recorded), wanted)
    network = model.parameters.kriging.network
    assert network.terms[-1] == term
    assert network.output_weights[len(network.terms) - 1].any()  # its variance was learnt
    assert snr(site.traces(wanted), model.predict(wanted).samples) > 35


def test_the_gallery_lists_every_example():
    listed = re.findall(r"\((\w+\.py)\)", (ROOT / "examples/README.md").read_text("utf-8"))
    assert {*listed, "common.py"} == {path.name for path in ROOT.glob("examples/*.py")}


@each_page
def test_every_command_is_one_that_the_program_accepts(page):
    for name, *arguments in commands(page):
        if not name.startswith("-"):
            assert main.commands[name].make_context(name, arguments).params


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_every_method_is_described():
    text = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("methods.md", "grid-methods.md")
    )
    assert [name for name in METHODS if f"`{name}`" not in text] == []
