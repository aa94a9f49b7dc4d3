"""Print the path of a config as Snakemake can read it: the file itself, or a copy in UTF-8.

python -m seisfill.study.config_file mine.yaml
"""

import json
import sys
from pathlib import Path

import yaml

from seisfill.errors import SeisfillError
from seisfill.files import atomic


def readable_config(path: Path) -> Path:
    raw = path.read_bytes()
    encoding = json.detect_encoding(raw)  # it knows every form of Unicode
    text = raw.decode(encoding, "replace")
    if encoding == "utf-8":  # the no-break space of every Windows code page
        text = raw.decode(encoding, "surrogateescape").replace("\udca0", " ")
        text = text.encode(errors="surrogateescape").decode(errors="replace")
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    try:
        config = yaml.safe_load(text)
    except yaml.YAMLError as error:
        where = f", line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
        cause = getattr(error, "problem", error)
        raise SeisfillError(f"{path}{where}: {cause}. Write YAML, indented with spaces.") from None
    if not isinstance(config, dict):
        raise SeisfillError(f"{path} holds no keys. Write lines such as `eta: 0.03`.")
    # Which code page it was cannot be known, and matters only outside the comments.
    if "\ufffd" in repr(config):
        raise SeisfillError(f"{path} has accents in its values, and is not Unicode. Save as UTF-8.")
    if raw == text.encode():
        return path
    copy = Path(".snakemake", "configs", path.name)  # a study is named after its file
    copy.parent.mkdir(parents=True, exist_ok=True)
    with atomic(copy) as draft:
        draft.write_bytes(text.encode())
    return copy


if __name__ == "__main__":
    try:
        print(readable_config(Path(sys.argv[1]).expanduser()))
    except (SeisfillError, OSError) as error:
        sys.exit(f"Error in the config: {error}")
