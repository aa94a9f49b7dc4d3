"""Gathers the manual's pages in build/manual/, where they keep their relative links, and writes the
gallery and the reference beside them. MkDocs calls `on_config` before it builds."""

import ast
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import click

import seisfill
from seisfill.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "build/manual"
LINK = re.compile(r"\[([^]]*)\]\((?!https?:|#)([^)#]+)[^)]*\)")


def on_config(config):
    shutil.rmtree(PAGES, ignore_errors=True)
    for page in *ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "examples/README.md":
        gather(page)
    generated = {"examples/README": gallery(), "docs/commands": commands(), "docs/api": api()}
    for name, parts in generated.items():
        (PAGES / f"{name}.md").write_text("\n\n".join(parts) + "\n", "utf-8")
    config.docs_dir = str(PAGES)
    config.nav += sorted({page.name for page in ROOT.glob("*.md")} - {"README.md"})


def gather(path):
    """With all that it links to. MkDocs reports what is missing."""
    copy = PAGES / path.relative_to(ROOT)
    if copy.exists() or not path.is_file():
        return
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(path, copy)

    def followed(link):
        gather(target := (path.parent / link[2]).resolve())
        return link[1] if target.is_dir() else link[0]  # a site cannot list a folder

    if path.suffix == ".md":
        copy.write_text(LINK.sub(followed, path.read_text("utf-8")), "utf-8")


def gallery():
    introduction, _, listing = (ROOT / "examples/README.md").read_text("utf-8").partition("\n- ")
    yield introduction
    scripts = [ROOT / "examples" / name for _, name in LINK.findall(listing)]
    with ThreadPoolExecutor(2) as runs:
        pictures = list(runs.map(draw, scripts))
    for script, picture in zip(scripts, pictures, strict=True):
        name, source = script.name, script.read_text("utf-8")
        words = ast.get_docstring(ast.parse(source))
        code = source.split('"""', 2)[2].strip()
        yield f"## {words}\n\n![{words.splitlines()[0]}]({picture})"
        yield f"<details><summary>{name}</summary>\n\n```python\n{code}\n```\n\n</details>"


def draw(script):
    """Run an example, copy its picture to the manual, and return the picture's name."""
    picture = f"{script.stem}.png"
    with TemporaryDirectory() as folder:
        subprocess.run([sys.executable, script], cwd=folder, check=True)
        shutil.copy(Path(folder, picture), PAGES / "examples")
    return picture


def commands():
    yield "# Commands"
    for name, command in main.commands.items():
        context = click.Context(command, info_name=f"seisfill {name}", terminal_width=88)
        yield f"## {name}\n\n```text\n{command.get_help(context)}\n```"


def api():
    yield "# Python reference"
    for name in sorted(seisfill.__all__, key=lambda name: name[0].isupper()):
        yield f"::: {getattr(seisfill, name).__module__}.{name}"
