"""Copy a study's tables, and small versions of its figures, to the folder that git keeps.

python -m seisfill.study.publish results/paper
"""

import shutil
from pathlib import Path

import click
from PIL import Image, ImageOps

from seisfill.errors import SeisfillError
from seisfill.study.folder import finished_results, load_yaml
from seisfill.study.settings import PUBLISHED

_WIDTH, _COLOURS, _LARGEST_TABLE = 1100, 128, 150_000


def publish(study: Path) -> Path:
    """Replace the published copy of the study in this folder, and return where it is."""
    if study.name in ("", ".."):  # such a path does not say what the folder is called
        study = study.resolve()
    results, target = _checked(study), study.parent / PUBLISHED / study.name
    draft = target.with_name(f".draft-{study.name}")
    shutil.rmtree(draft, ignore_errors=True)
    for source in [*results, *study.glob("runs.yaml")]:
        copy = draft / source.relative_to(study)
        copy.parent.mkdir(parents=True, exist_ok=True)
        is_large = source.parent.name == "figures" and source.stat().st_size > _LARGEST_TABLE
        if source.suffix == ".png":
            _save_small(source, copy)
        elif source.suffix in (".csv", ".yaml") and not is_large:
            shutil.copyfile(source, copy)
    shutil.rmtree(target, ignore_errors=True)
    return draft.rename(target)


def _checked(study: Path) -> list[Path]:
    """List the files of a study, unless its last run was interrupted or it is a published copy."""
    if study.resolve().parent.name == PUBLISHED:
        raise SeisfillError(f"{study} is a published copy. Give the study's own folder.")
    results, runs = finished_results(study), load_yaml(study / "runs.yaml", list)
    if runs and not runs[-1].get("finished"):
        raise SeisfillError(f"The last run of {study} did not finish. Run snakemake to its end.")
    return results


def _save_small(source: Path, copy: Path) -> None:
    with Image.open(source) as image:
        small = ImageOps.cover(image.convert("RGB"), (_WIDTH, 1), Image.Resampling.LANCZOS)
    small = small.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(copy, optimize=True)


@click.command()
@click.argument("studies", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(studies: tuple[Path, ...]) -> None:
    """Replace the copies of finished STUDIES, such as results/paper, in results/published."""
    try:
        for study in studies:
            _checked(study)
    except SeisfillError as error:
        raise click.ClickException(str(error)) from None
    for study in studies:
        click.echo(publish(study))


if __name__ == "__main__":
    main()
