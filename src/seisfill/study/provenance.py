"""What a study's folder says about how it was made."""

import platform
import shlex
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import psutil
import yaml

from seisfill.files import atomic, format_size

_PACKAGES = ("seisfill", "snakemake", "numpy", "scipy", "joblib", "matplotlib")


def save_yaml(path: Path, content: Mapping[str, Any] | Sequence[Any]) -> None:
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def record_run(path: Path, arguments: Sequence[str], started: datetime) -> None:
    """Add a run of Snakemake, with its versions and hardware, to the list at `path`."""
    earlier = yaml.safe_load(path.read_text(encoding="utf-8")) if path.exists() else []
    blas = np.show_config("dicts")["Build Dependencies"]["blas"]
    run = {
        "command": shlex.join(["snakemake", *arguments]),
        "started": f"{started:%Y-%m-%d %H:%M} UTC",
        "minutes": round((datetime.now(UTC) - started).total_seconds() / 60, 1),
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
    save_yaml(path, [*(earlier or []), run])


def conda_environment(checkout: Path, with_devito: bool) -> Path:
    """environment.yml with the checkout's full path, since conda reads a copy elsewhere."""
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
