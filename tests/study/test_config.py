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
from seisfill.study.config_file import check_config_file, command_line_overrides
from seisfill.study.preflight import check_study
from seisfill.study.provenance import conda_environment
from seisfill.study.settings import Settings, read_settings

SHIPPED = sorted((ROOT / "config").rglob("*.yaml"))


@pytest.fixture(autouse=True)
def disk(monkeypatch):
    usage = SimpleNamespace(free=1e12)
    monkeypatch.setattr("shutil.disk_usage", lambda folder: usage)
    return usage


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_the_shipped_configs_pass_their_checks(path, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    check_config_file(path)
    check_study(settings_with(read_yaml(path)), tmp_path / "results" / "study")


def test_the_file_of_defaults_agrees_with_the_code():
    written = read_yaml(ROOT / "config" / "config.yaml")
    assert written | {"name": "default"} == Settings().plain()


@pytest.mark.parametrize("name", ["paper.yaml", "paper-slices.yaml"])
def test_the_paper_configs_have_the_papers_size(name):
    paper = settings_with(read_yaml(ROOT / "config" / name))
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
        ({"further": {"methods": ["primal-dual"]}}, "always run"),
        ({"race": {"methods": ["lr-bpdn"]}}, "always run"),
        ({"race": {"methods": ["krigging"]}}, "In race.methods: .* Did you mean 'kriging'"),
        ({"options": {"lr-bpdn": {"precondition": "false"}}}, "precondition is 'false'"),
        ({"options": {"lr-bpdn": {"precondition": "flase"}}}, "precondition is 'flase'"),
        ({"options": {"lr-bpdn-published": {"precondition": True}}}, "option 'precondition'"),
        ({"options": {"kriging": {"denoise": "no"}}}, "denoise is 'no'"),
        ({"volume": {"methods": ["lr-bpdn"]}}, "lacks primal-dual"),
        ({"volume": {"methods": ["primal-dual", "mean"]}}, "Move it .* to race.methods"),
        ({"volume": {"segy": ["kriging"]}}, "Add it to volume.methods"),
        ({"volume": {"segy": ["primal-dual"]}, "limits": {"disk_gb": 2}}, "leave volume.segy out"),
        ({"solvers": {"kriging": "mine.py"}}, "one of ours"),
        ({"solvers": {"../mine": "mine.py"}}, "names files and curves"),
        ({"solvers": {"mine": "absent.py"}}, "absent.py does not exist"),
        ({"sampling": {"mask": "absent.txt"}}, "'absent.txt', which does not exist"),
        ({"view": {"frequency": 100}}, "view.frequency holds 100"),
        ({"view": {"receiver": [31, 0]}}, r"below \[31, 31\]"),
        ({"view": {"late": 2}}, "view.late is 2 s"),
        ({"repeats": 1}, "repeats is 1"),
        ({"wave_equation": {"enabled": True}, "synthetic": {"noise": 0.1}}, "take no .* noise"),
        ({"wave_equation": {"file": "v.npy", "axes": "zx", "spacing": [5, 5]}}, "enabled: true"),
        ({"race": {"methods": ["mean"]}, "synthetic": {"samples": 1024}}, "all the traces"),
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
        ({"sweep": {"vary": {"eta": [0.1]}, "frequencies": [10, 10.1]}}, "fall on one slice"),
    ],
)
def test_a_mistake_is_named_before_any_work(change, message, tmp_path):
    with pytest.raises(SeisfillError, match=message):
        check_study(settings_with(change), tmp_path)


ETAS = {"vary": {"eta": [0.1, 0.2]}}


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"data": {"read": {"dt": 0.004}}}, "data.read.dt"),
        ({"wave_equation": {"depth": 500}}, "wave_equation.depth"),
        ({"sweep": {"seeds": [4, 5]}}, "sweep.seeds"),
        ({"options": {"low-rank": {"dtype": "complex128"}}}, "options.low-rank.dtype"),
        ({"options": {"lr-bpdn": {"denoise": True}}}, "options.lr-bpdn.denoise"),
        ({"options": {"primal-dual": {"sweeps": 9, "tolerance": 1}}}, "tolerance"),
        ({"options": {"primal-dual+smooth": {"inner_iterations": 9}}}, "inner_iterations"),
        ({"volume": {"methods": []}, "view": {"late": 0.5}}, "view.late"),
        ({"further": {"methods": [], "eta": 0.01}}, "further.eta"),
        ({"sweep": ETAS, "eta": 0.05}, "eta"),
        ({"sweep": ETAS, "seed": 3}, "seed"),
        ({"sweep": ETAS, "further": {"methods": ["kriging"]}}, "further.methods"),
        ({"sweep": ETAS | {"methods": ["kriging"]}}, "eta"),
        ({"sweep": ETAS, "rank": {"fixed": 5, "candidates": [2, 3]}}, "rank.candidates"),
        ({"sweep": {"vary": {"options.kriging.dtype": ["complex128"]}}}, "options.kriging.dtype"),
    ],
)
def test_a_key_that_can_have_no_effect_is_refused_by_name(change, key, tmp_path):
    with pytest.raises(SeisfillError, match=f"{key} has no effect, since"):
        check_study(settings_with(change), tmp_path)


def test_a_sweep_over_two_spellings_of_one_value_is_refused(tmp_path):
    with pytest.raises(SeisfillError, match="mean the same"):
        check_study(settings_with({"sweep": {"vary": {"rank.fixed": [5, [5, 5]]}}}), tmp_path)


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
    assert read_settings(config, [ROOT / "config" / "config.yaml"]).name == "default"
    assert read_settings(config, [Path("noisy/config.yaml")]).name == "noisy"
    assert read_settings(config | {"name": 2016}, [Path("mine.yaml")]).name == "2016"
    assert read_settings(config, [Path("e\N{COMBINING ACUTE ACCENT}tude.yaml")]).name == "étude"


def test_every_key_is_documented():
    page = (ROOT / "config" / "README.md").read_text("utf-8")
    documented = re.findall(r"^\| `([\w.]+)` \|.*\|.*\|$", page, re.M)  # rows of three columns
    keys = []
    for key, value in settings_with().plain().items():
        is_section = isinstance(value, dict) and key not in ("options", "solvers")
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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_config_that_passes_the_check_is_read_alike_by_snakemake(encoding, tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_bytes("# Étude de López\r\neta: 0.1\r\n".encode(encoding))
    check_config_file(path)
    assert load_configfile(path) == {"eta": 0.1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"name: \xe9tude", "Save it as UTF-8"),
        ("eta: 0.1".encode("utf-16"), "Save it as UTF-8"),
        ("eta: 0.1".encode("utf-16-be"), "save it as UTF-8"),
        ("seed: 1\neta:\xa00.1".encode(), "line 2 has a no-break space"),
        (b"rank:\n\tfixed: 3", "line 2"),
        (b"", "no keys"),
        (b"rank: {fixed: 3}\neta: 0.1\nrank: {}", "gives rank twice, on lines 1 and 3"),
        (b"rank:\n  fixed: 3\n  fixed: 4", "gives rank.fixed twice"),
    ],
)
def test_a_config_that_would_be_misread_gets_its_cure(content, message, tmp_path):
    (tmp_path / "mine.yaml").write_bytes(content)
    with pytest.raises(SeisfillError, match=message):
        check_config_file(tmp_path / "mine.yaml")


def test_keys_on_the_command_line_are_found_and_a_repeated_flag_is_refused():
    words = ["snakemake", "-C", "eta=0.1", "seed=2", "--cores", "2"]
    assert command_line_overrides(words) == ["eta=0.1", "seed=2"]
    with pytest.raises(SeisfillError, match="--configfile is given twice"):
        command_line_overrides(["--configfile", "a.yaml", "--configfiles=b.yaml"])
