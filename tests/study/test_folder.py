"""Whose a study's folder is, and which code its rules depend on."""

import os
from pathlib import Path

import pytest
from study.harness import settings_with

from seisfill.errors import SeisfillError
from seisfill.study import reruns
from seisfill.study.folder import checked_owner, left_over, origin_of, save_yaml, version_of

DEFAULTS = Path("config/config.yaml")


def origin(*files, overrides=()):
    return origin_of([Path(file) for file in files], overrides, DEFAULTS)


def test_only_its_own_config_or_the_same_experiment_may_write_to_a_folder(tmp_path):
    save_yaml(tmp_path / "config.yaml", settings_with().plain())
    save_yaml(tmp_path / "origin.yaml", origin("a/mine.yaml"))
    changed = settings_with({"eta": 0.1})
    checked_owner(tmp_path, changed, origin(DEFAULTS, "a/mine.yaml", overrides=["batches=4"]))
    copy = origin("b/mine.yaml")
    assert checked_owner(tmp_path, settings_with({"batches": 4}), copy) == origin("a/mine.yaml")
    checked_owner(tmp_path, changed.replaced({"replace": True}), origin("b/mine.yaml"))
    for other in (origin("b/mine.yaml"), origin("a/mine.yaml", overrides=["eta=0.1"])):
        with pytest.raises(SeisfillError, match=r"of a/mine\.yaml, which differs in eta\."):
            checked_owner(tmp_path, changed, other)


@pytest.mark.parametrize("marks", [[], ["work/format-2"]], ids=["version 1", "version 2"])
def test_a_folder_of_an_earlier_version_is_not_written_to(marks, tmp_path):
    for name in ["config.yaml", "tables/claims.csv", *marks]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    with pytest.raises(SeisfillError, match="another version of seisfill, and is left as it is"):
        checked_owner(tmp_path, settings_with(), origin())


def test_a_study_goes_on_after_single_files_were_asked_for(tmp_path):
    for name in "tables/masks.csv", "work/format-3":
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    assert checked_owner(tmp_path, settings_with(), origin("a.yaml")) == origin("a.yaml")


def test_the_results_of_an_earlier_config_are_named(tmp_path):
    names = "tables/scores.csv", "tables/claims.csv", "volumes/old.sgy", "logs/solve.log"
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert left_over(tmp_path, [tmp_path / names[0]]) == list(names[1:3])


def test_a_users_file_has_a_new_version_only_with_new_contents_whatever_its_date(tmp_path):
    versions = []
    for date, text in enumerate(["1 0", "1 0", "0 1"]):
        (tmp_path / "mask.txt").write_text(text)
        os.utime(tmp_path / "mask.txt", (9 - date,) * 2)
        versions.append(version_of(tmp_path / "mask.txt"))
    assert versions[0] == versions[1] != versions[2]


SOURCES = {
    "a.py": "from seisfill.b import used, unused\ndef run(x: unused):\n    return used(x)\n",
    "b.py": (
        "STEP = 1\nOTHER = 2\n"
        'def used(x):\n    """Add."""\n    from seisfill import c\n    return c.f(x) + STEP\n'
        "def unused():\n    return OTHER\n"
    ),
    "c.py": "def f(x):\n    return x\n",
}


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("STEP = 1", "STEP = 3", True),
        ("return x\n", "return -x\n", True),
        ("OTHER = 2", "OTHER = 2\nprint(OTHER)", True),
        ("OTHER = 2", "OTHER = 3", False),
        ("STEP = 1", "# A comment.\nSTEP = (1)", False),
        ('"""Add."""', '"""Add a step."""', False),
    ],
)
def test_a_digest_follows_only_the_code_that_is_reached(old, new, matters, tmp_path, monkeypatch):
    monkeypatch.setattr(reruns, "_PACKAGE", tmp_path)
    monkeypatch.setattr(reruns, "_parse", reruns._parse.__wrapped__)
    digests = []
    for replacement in (old, new):
        for name, source in SOURCES.items():
            (tmp_path / name).write_text(source.replace(old, replacement))
        digests.append(reruns.code_digest("seisfill.a:run"))
    assert (digests[0] != digests[1]) == matters
