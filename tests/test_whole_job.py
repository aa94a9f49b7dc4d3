"""The commands of docs/whole-job.md run as they stand, and give the image that it promises."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_page_leads_from_shot_records_to_a_better_image(tmp_path):
    blocks = re.findall(
        r"^```sh\n(.*?)^```", (ROOT / "docs/whole-job.md").read_text("utf-8"), re.S | re.M
    )
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PYTHONDONTWRITEBYTECODE": "1"}
    script = ["bash", "-e", "-c", "".join(blocks)]
    done = subprocess.run(script, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    as_shot, regular = map(int, re.findall(r"the image is off by (\d+)%", done.stdout))
    assert regular < as_shot / 2
    assert (tmp_path / "whole_job.png").stat().st_size
