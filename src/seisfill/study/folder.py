"""A study's folder in results/: whose it is, and whether it holds one finished study.

Version 3 of the folder has two records beside config.yaml. origin.yaml says which config files and
`--config` keys the folder belongs to. contents.yaml is written last, with a digest of each result.
"""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from seisfill.errors import SeisfillError
from seisfill.files import atomic
from seisfill.study.settings import RUNNING, Settings

VERSION = 3
CONFIG, ORIGIN, CONTENTS = "config.yaml", "origin.yaml", "contents.yaml"
FORMAT_MARK = f"work/format-{VERSION}"
_SIGNS_OF_A_STUDY = (CONFIG, "figures", "tables")
_RESULT_FOLDERS = ("figures", "tables", "volumes")
_LARGEST_DIGESTED = 10_000_000  # bytes; a larger file is not read at every start


def save_yaml(path: Path, content: Mapping[str, Any] | Sequence[Any]) -> None:
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def load_yaml(path: Path, kind: type = dict) -> Any:
    """Read one of the folder's records. One that is not there is empty."""
    if not path.exists():
        return kind()
    try:
        content = yaml.safe_load(path.read_text(encoding="utf-8"))
    except (yaml.YAMLError, UnicodeDecodeError):
        content = None
    if not isinstance(content, kind):
        raise SeisfillError(f"{path} is damaged. Restore it, or give the study another name.")
    return content


def origin_of(
    configfiles: Sequence[Path], overrides: Sequence[str], defaults: Path
) -> dict[str, Any]:
    """Describe where a config comes from. Editing one of its files leaves this as it was.

    `overrides` are the KEY=VALUE words of `--config`, and `defaults` is config/config.yaml. The
    Snakefile of a workflow that imports the study counts among the `configfiles`.
    """
    files = [Path(file).resolve() for file in configfiles]
    sources = [os.path.relpath(file) for file in files if file != defaults.resolve()]
    sources += sorted(word for word in overrides if word.partition("=")[0] not in RUNNING)
    return {"version": VERSION, "config": sources}


def checked_owner(folder: Path, settings: Settings, origin: dict[str, Any]) -> dict[str, Any]:
    """Return whose the folder is to be. A copy of its config may run in it, but never owns it.

    Writing over the results of another config, or of an earlier version, is refused unless asked.
    """
    if settings.replace or not any((folder / sign).exists() for sign in _SIGNS_OF_A_STUDY):
        return origin
    cure = "Give this study another `name`, move that folder, or set `replace: true`."
    owner = load_yaml(folder / ORIGIN)
    if not owner and (folder / FORMAT_MARK).exists():  # so far, only single files were asked for
        return origin
    if owner.get("version") != VERSION:
        raise SeisfillError(
            f"{folder} holds a study from another version of seisfill, and is left as it is. {cure}"
        )
    stored, asked = load_yaml(folder / CONFIG), settings.plain()
    differing = [key for key in asked if key not in RUNNING and asked[key] != stored.get(key)]
    if owner != origin and differing:
        maker = " ".join(owner.get("config", [])) or "the default config"
        raise SeisfillError(
            f"{folder} holds the results of {maker}, which differs in {', '.join(differing)}. "
            f"{cure}"
        )
    return owner


def version_of(path: Path) -> str:
    """Return a word that changes when a user's file does, even for one with an earlier date."""
    found = path.stat()
    if found.st_size > _LARGEST_DIGESTED or path.is_dir():
        return f"{found.st_size}-{found.st_mtime_ns}"
    return _digest(path)


def left_over(folder: Path, results: Sequence[Path]) -> list[str]:
    """Name the figures, tables and volumes in a folder that are not among this study's results."""
    held = (path for part in _RESULT_FOLDERS for path in (folder / part).glob("[!.]*"))
    return sorted(path.relative_to(folder).as_posix() for path in set(held) - set(results))


def list_contents(folder: Path, results: Sequence[Path]) -> None:
    """Record that these files together are one finished study."""
    digests = {path.relative_to(folder).as_posix(): _digest(path) for path in sorted(results)}
    save_yaml(folder / CONTENTS, {"version": VERSION, "sha256": digests})


def finished_results(folder: Path) -> list[Path]:
    """List the files of the finished study in a folder, or say why it holds none."""
    contents = load_yaml(folder / CONTENTS)
    if contents.get("version") != VERSION:
        raise SeisfillError(
            f"{folder} is not a finished study of this version. Run snakemake to its end first."
        )
    for name, digest in contents["sha256"].items():
        if not (folder / name).is_file() or _digest(folder / name) != digest:
            raise SeisfillError(
                f"{folder / name} has changed since the study last finished, so the folder mixes "
                "two runs. Run snakemake to its end first."
            )
    return [folder / name for name in contents["sha256"]]


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
