import re
import shlex
import shutil
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from snakemake.common.configfile import load_configfile
from study.harness import ROOT, read_yaml, settings_with

from seisfill.errors import SeisfillError
from seisfill.study.config_file import readable_config
from seisfill.study.preflight import check_study
from seisfill.study.provenance import conda_environment
from seisfill.study.settings import read_settings

SHIPPED = sorted((ROOT / "config").rglob("*.yaml"))


@pytest.fixture(autouse=True)
def disk(monkeypatch):
    usage = SimpleNamespace(free=1e12)
    monkeypatch.setattr("shutil.disk_usage", lambda folder: usage)
    return usage


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_the_shipped_configs_pass_their_checks(path, tmp_path):
    check_study(settings_with(read_yaml(path)), tmp_path / "results" / "study")


def test_the_paper_config_has_the_papers_size():
    paper = settings_with(read_yaml(ROOT / "config" / "paper.yaml"))
    synthetic = paper.synthetic
    assert (synthetic.sources, synthetic.receivers) == ((40, 40), (101, 101))
    assert (synthetic.spacing, synthetic.samples, synthetic.dt) == (25, 1024, 0.004)
    assert (paper.band, paper.eta, paper.sampling.sources_removed) == ((3, 70), 0.03, 0.8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"sampling": {"sheme": "random"}},
            "In sampling: Unknown key 'sheme'. Did you mean 'scheme'",
        ),
        ({"sampling": {"scheme": "jitter"}}, "Did you mean 'jittered'"),
        ({"sampling": {"sources_removed": 80}}, "sampling.sources_removed is 80. .* less than 1"),
        ({"sampling": {"sources_removed": 0}}, "No trace is removed"),
        ({"sampling": None}, "sampling is None. It holds keys"),
        ({"band": [3, 130]}, "In band: .* past the Nyquist frequency .* 125 Hz"),
        ({"band": [70, 3]}, "lower frequency first"),
        ({"band": 70}, "list of two values"),
        ({"band": [3.1, 3.2]}, "No frequency lies"),
        ({"eta": "3%"}, "eta is '3%'. Give a number"),
        ({"eta": float("nan")}, "eta is nan"),
        ({"seed": True}, "seed is True. Give a number"),
        ({"rank": {"candidates": [10, 2000]}}, "In rank.candidates: Rank 2000.* 1240 × 1240"),
        ({"rank": {"fixed": 1241}}, "In rank.fixed: Rank 1241 .* at most 1240"),
        ({"rank": {"fixed": 0}}, "rank.fixed is 0"),
        ({"rank": {"candidates": [5, 5]}}, "each value once"),
        ({"options": {"primal-dual": {"shedule": "fixed"}}}, "Did you mean 'schedule'"),
        ({"options": {"primal-dual": {"rank": 3}}}, "rank is not a method's own option"),
        ({"options": {"primal-dual": {"matricization": "midpoint-offset"}}}, "does not fit"),
        ({"options": {"primal_dual": {}}}, "Did you mean 'primal-dual'"),
        ({"further": {"methods": ["lr-bpdn"]}}, "always run"),
        ({"view": {"receiver": [31, 0]}}, r"below \[31, 31\]"),
        ({"view": {"late": 2}}, "view.late is 2 s"),
        ({"repeats": 1}, "repeats is 1"),
        ({"wave_equation": {"enabled": True}, "synthetic": {"noise": 0.1}}, "take no .* noise"),
        ({"wave_equation": {"file": "v.npy", "axes": "zx", "spacing": [5, 5]}}, "enabled: true"),
        ({"sweep": {"vary": {"eta": [0.1]}, "methods": ["moveout-kriging"]}}, "all the traces"),
        ({"batches": 100}, "the band holds 68 frequencies"),
        ({"name": "../elsewhere"}, "names a folder"),
        ({"name": "published"}, "names a folder"),
        ({"synthetic": {"samples": 50}}, "too short"),
        ({"synthetic": {"receivers": [201, 201]}}, "Raise limits.worker_memory_gb"),
        ({"limits": {"disk_gb": 0.2}}, "Raise limits.disk_gb"),
        ({"data": {"file": "absent.sgy"}}, "'absent.sgy', which does not exist"),
        ({"sweep": {"vary": {"etta": [0.1]}}}, "Did you mean 'eta'"),
        ({"sweep": {"vary": {"sampling.sources_remove": [0.1]}}}, "Did you mean 'sources_removed'"),
        ({"sweep": {"vary": {"eta": [0.1, 2]}}}, "In sweep.vary: eta is 2"),
        ({"sweep": {"vary": {"seed": [1]}}}, "sweep.seeds"),
        ({"sweep": {"vary": {"rank.fixed": [5, 5000]}}}, "at rank.fixed = 5000"),
        ({"sweep": {"vary": {"eta": [0.1]}, "frequencies": [90]}}, "within the band"),
    ],
)
def test_a_mistake_is_named_before_any_work(change, message, tmp_path):
    with pytest.raises(SeisfillError, match=message):
        check_study(settings_with(change), tmp_path)


def test_a_full_disk_is_noticed_before_any_work(disk, tmp_path):
    disk.free = 1e6
    with pytest.raises(SeisfillError, match=r"1\.0 MB is free"):
        check_study(settings_with(), tmp_path)


def test_numbers_that_yaml_reads_as_text_are_numbers():
    settings = settings_with({"eta": "3e-2", "options": {"lr-bpdn": {"iterations": "20"}}})
    assert settings.solver("lr-bpdn") == dict(method="lr-bpdn", seed=0, eta=0.03, iterations=20)  # noqa: C408


def test_a_study_is_named_after_its_file_unless_it_says_otherwise():
    config = read_yaml(ROOT / "config" / "config.yaml")
    assert read_settings(config, []).name == "default"
    assert read_settings(config, [Path("studies/mine.yaml")]).name == "mine"
    assert read_settings(config | {"name": 2016}, [Path("mine.yaml")]).name == "2016"
    assert read_settings(config, [Path("e\N{COMBINING ACUTE ACCENT}tude.yaml")]).name == "étude"


def test_every_key_is_documented():
    documented = re.findall(
        r"^\| `([\w.]+)`", (ROOT / "config" / "README.md").read_text("utf-8"), re.M
    )
    keys = []
    for key, value in settings_with().plain().items():
        is_section = isinstance(value, dict) and key != "options"
        keys += [f"{key}.{inner}" for inner in value] if is_section else [key]
    assert sorted(documented) == sorted(keys)


def test_the_conda_environment_is_in_step_with_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needed = [*project["dependencies"], *project["optional-dependencies"]["study"]]
    *packages, from_pip = read_yaml(ROOT / "environment.yml")["dependencies"]
    listed = {package.replace("-base", "") for package in packages}  # the full build brings Qt
    on_conda_forge = {package for package in needed if not package.startswith("snakemake")}
    assert listed == {*on_conda_forge, f"python{project['requires-python']}", "pip"}
    assert from_pip == {"pip": ["--editable .[study]"]}


def test_a_copy_of_the_conda_environment_still_finds_the_checkout(tmp_path, monkeypatch):
    checkout = tmp_path / "a user's checkout"
    checkout.mkdir()
    shutil.copy(ROOT / "environment.yml", checkout)
    monkeypatch.chdir(tmp_path)
    *packages, from_pip = read_yaml(conda_environment(checkout, with_devito=True))["dependencies"]
    assert packages == read_yaml(ROOT / "environment.yml")["dependencies"][:-1]
    assert shlex.split(*from_pip["pip"]) == ["--editable", f"{checkout}[study,wave]"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_is_read_however_it_was_saved(encoding, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.yaml").write_bytes("# Étude de López\r\neta:\xa00.1\r\n".encode(encoding))
    readable = readable_config(Path("mine.yaml"))
    assert (readable.name, load_configfile(readable)) == ("mine.yaml", {"eta": 0.1})


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"name: \xe9tude", "Save as UTF-8"), (b"rank:\n\tfixed: 3", "line 2"), (b"", "no keys")],
)
def test_an_unreadable_config_gets_its_cure(content, message, tmp_path):
    (tmp_path / "mine.yaml").write_bytes(content)
    with pytest.raises(SeisfillError, match=message):
        readable_config(tmp_path / "mine.yaml")
