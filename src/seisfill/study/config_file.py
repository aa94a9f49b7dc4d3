"""Check that a config file says what Snakemake will take it to say, and print its path.

Snakemake reads the file before the workflow starts, and answers a bad one with a traceback. So
`make study` first runs

    python -m seisfill.study.config_file mine.yaml
"""

import sys
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import yaml

from seisfill.errors import SeisfillError

_SAME_FLAG = {"--configfiles": "--configfile", "-C": "--config"}


def read_text(path: Path) -> str:
    """Read a text file that a user wrote."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise SeisfillError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def check_config_file(path: Path) -> None:
    """Refuse a file that is not YAML with keys, or of which YAML would silently drop a part."""
    text = read_text(path)
    for number, line in enumerate(text.splitlines(), 1):
        if "\N{NO-BREAK SPACE}" in line.partition("#")[0]:
            raise SeisfillError(
                f"{path}, line {number} has a no-break space, as text pasted from a web page may. "
                "Type it again with ordinary spaces."
            )
    try:
        yaml.safe_load(text)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", "it holds characters that are not text")
        raise SeisfillError(
            f"{path}{where}: {cause}. Write YAML, indented with spaces, and save it as UTF-8."
        ) from None
    document = yaml.compose(text, yaml.SafeLoader)
    if not isinstance(document, yaml.MappingNode):
        raise SeisfillError(f"{path} holds no keys. Write lines such as `eta: 0.03`.")
    _refuse_repeats(document, path)


def _refuse_repeats(section: yaml.MappingNode, path: Path, prefix: str = "") -> None:
    first_lines: dict[str, int] = {}
    for key, value in section.value:
        name, line = f"{prefix}{key.value}", key.start_mark.line + 1
        if name in first_lines:
            raise SeisfillError(
                f"{path} gives {name} twice, on lines {first_lines[name]} and {line}, and the "
                "first would be dropped. Merge them into one."
            )
        first_lines[name] = line
        if isinstance(value, yaml.MappingNode):
            _refuse_repeats(value, path, f"{name}.")


def command_line_overrides(arguments: Sequence[str]) -> list[str]:
    """List the KEY=VALUE words of Snakemake's `--config`, and refuse a flag that it would drop."""
    flags = [_SAME_FLAG.get(flag, flag) for flag in (word.partition("=")[0] for word in arguments)]
    for flag in ("--configfile", "--config"):
        if flags.count(flag) > 1:
            raise SeisfillError(
                f"{flag} is given twice, and Snakemake keeps only the last. "
                "Give it once, with all its values after it."
            )
    if "--config" not in flags:
        return []
    flag, *rest = arguments[flags.index("--config") :]
    attached = flag.partition("=")[2]
    return [attached] if attached else list(takewhile(lambda word: word[:1] != "-", rest))


if __name__ == "__main__":
    try:
        check_config_file(config_file := Path(sys.argv[1]).expanduser())
    except (SeisfillError, OSError) as error:
        sys.exit(f"Error in the config: {error}")
    print(config_file)
