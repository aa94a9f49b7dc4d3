"""Copy a study's tables, and small versions of its figures, to the folder that git keeps.

python -m seisfill.study.publish results/paper
"""

import shutil
from pathlib import Path

import click
from PIL import Image, ImageOps

from seisfill.study.settings import PUBLISHED

_WIDTH, _COLOURS, _LARGEST_TABLE = 1100, 128, 150_000


def publish(study: Path) -> Path:
    """Replace the published copy of the study in this folder, and return where it is."""
    target = study.parent / PUBLISHED / study.name
    draft = target.with_name(f".draft-{study.name}")
    shutil.rmtree(draft, ignore_errors=True)
    for pattern in ("*.yaml", "tables/*.csv", "figures/*.csv", "figures/*.png"):
        for source in study.glob(pattern):
            copy = draft / source.relative_to(study)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if source.suffix == ".png":
                _save_small(source, copy)
            elif source.parent.name != "figures" or source.stat().st_size <= _LARGEST_TABLE:
                shutil.copyfile(source, copy)
    shutil.rmtree(target, ignore_errors=True)
    return draft.rename(target)


def _save_small(source: Path, copy: Path) -> None:
    with Image.open(source) as image:
        small = ImageOps.cover(image.convert("RGB"), (_WIDTH, 1), Image.Resampling.LANCZOS)
    small = small.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(copy, optimize=True)


@click.command()
@click.argument("studies", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(studies: tuple[Path, ...]) -> None:
    """Replace the copies of finished STUDIES, such as results/paper, in results/published."""
    for study in studies:
        if not (study / "runs.yaml").is_file() or study.resolve().parent.name == PUBLISHED:
            raise click.ClickException(f"{study} is not a finished study. Run snakemake first.")
    for study in studies:
        click.echo(publish(study))


if __name__ == "__main__":
    main()
