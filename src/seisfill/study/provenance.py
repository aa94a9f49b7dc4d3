"""What a study's folder says about how it was made."""

import hashlib
import os
import platform
import shlex
import subprocess
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
import psutil
import yaml

from seisfill.files import format_size
from seisfill.study.folder import load_yaml, save_yaml

_PACKAGE = Path(__file__).parents[1]
_PACKAGES = ("seisfill", "snakemake", "numpy", "scipy", "joblib", "matplotlib")


def record_start(path: Path, arguments: Sequence[str]) -> None:
    """Add a run of Snakemake to the list at `path`, with its code, versions and hardware.

    It stands as unfinished until `record_end`, since a run that is killed cannot say so.
    """
    blas = np.show_config("dicts")["Build Dependencies"]["blas"]
    run = {
        "command": shlex.join(["snakemake", *arguments]),
        "started": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "finished": False,
        "commit": _commit(),
        "code": _package_digest(),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "hardware": {
            "processor": _processor(),
            "cores": joblib.cpu_count(),
            "memory": format_size(psutil.virtual_memory().total),
            "system": f"{platform.system()} {platform.machine()}",
            "blas": f"{blas['name']} {blas.get('version', '')}",
        },
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    save_yaml(path, [*load_yaml(path, list), run])


def record_end(path: Path, started: datetime) -> None:
    """Mark the last run as finished, with the time that it took on this machine."""
    runs, times = load_yaml(path, list), os.times()
    runs[-1] |= {
        "finished": True,
        "minutes": round((datetime.now(UTC) - started).total_seconds() / 60, 1),
        "processor_minutes": round(sum(times[:4]) / 60, 1),  # with those of the finished children
    }
    save_yaml(path, runs)


def _commit() -> str | None:
    """Ask git for the commit of the package's code, which ends in -dirty if it has been edited."""
    git = ["git", "-C", str(_PACKAGE)]
    try:
        # An installed copy may lie inside somebody else's repository.
        subprocess.run([*git, "ls-files", "--error-unmatch", "."], check=True, capture_output=True)
        describe = [*git, "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
        return subprocess.run(describe, check=True, capture_output=True, text=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def _package_digest() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]


def conda_environment(checkout: Path, with_devito: bool) -> Path:
    """Copy environment.yml with the checkout's full path, since conda reads it from elsewhere."""
    environment = yaml.safe_load((checkout / "environment.yml").read_text("utf-8"))
    extras = "study,wave" if with_devito else "study"
    package = shlex.quote(f"{checkout.resolve().as_posix()}[{extras}]")
    environment["dependencies"][-1] = {"pip": [f"--editable {package}"]}
    path = Path(".snakemake", "environment.yml").resolve()
    path.parent.mkdir(exist_ok=True)
    save_yaml(path, environment)
    return path


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()
