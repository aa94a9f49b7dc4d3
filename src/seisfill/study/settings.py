"""The keys of a study's config, and what each may hold. config/config.yaml has the defaults."""

import copy
import hashlib
import json
import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    model_validator,
)

from seisfill.errors import SeisfillError, unknown
from seisfill.files import format_size
from seisfill.study import RANKED_METHODS

PUBLISHED = "published"  # the folder of results/ that is kept in git
# The sections on which a score depends, and so a sweep may vary.
PARAMETERS = ("data", "synthetic", "band", "sampling", "eta", "rank", "options")
_CURES = {
    **dict.fromkeys(["missing", "too_long"], "Give two values"),
    **dict.fromkeys(
        ["model_type", "dict_type"], "It holds keys: indent them beneath it, or leave it out"
    ),
    "tuple_type": "Give a list of two values, such as [3, 70]",
    "list_type": "Give a list, in square brackets",
    "too_short": "Give at least one value",
    "float_parsing": "Give a number, with a decimal point and no unit",
    "int_parsing": "Give a whole number",
}


def _such_that(holds: Callable[[Any], object], cure: str, when: Any = AfterValidator) -> Any:
    def check(value: Any) -> Any:
        if not holds(value):
            raise ValueError(cure)
        return value

    return when(check)


def _number_if_spelt_as_one(value: Any) -> Any:
    """YAML reads 3e-2 as text."""
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value


Number = _such_that(lambda value: not isinstance(value, bool), "Give a number", BeforeValidator)
Rising = _such_that(lambda pair: pair[0] < pair[1], "Give the lower frequency first, then a higher")
Distinct = _such_that(lambda each: all(each.count(x) == 1 for x in each), "Give each value once")
FolderName = _such_that(
    lambda name: name.lower() != PUBLISHED and re.fullmatch(r"\w([\w .,+()-]{0,98}[\w)])?", name),
    "It names a folder in results/: use letters, digits, spaces and . , + ( ) - _, "
    f"and not {PUBLISHED!r}",
)
# Snakemake would take another order of the same keys for a change.
Sorted = AfterValidator(lambda options: dict(sorted(options.items())))
OneOrMany = BeforeValidator(lambda file: [file] if isinstance(file, str) else file)
OneForBoth = BeforeValidator(lambda rank: (rank, rank) if isinstance(rank, int | str) else rank)
NotEmpty = Field(min_length=1)
Index = Annotated[int, Field(ge=0), Number]
Count = Annotated[int, Field(ge=1), Number]
Stations = Annotated[int, Field(ge=3), Number]
Amount = Annotated[float, Field(ge=0), Number]
Positive = Annotated[float, Field(gt=0), Number]
Fraction = Annotated[float, Field(ge=0, lt=1), Number]
Frequencies = Annotated[tuple[Positive, Positive], Rising]
Free = Annotated[Any, BeforeValidator(_number_if_spelt_as_one)]


class Section(BaseModel, allow_inf_nan=False, coerce_numbers_to_str=True):
    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return given


class Data(Section):
    file: Annotated[Annotated[list[str], NotEmpty] | None, OneOrMany]
    read: Annotated[dict[str, Any], Sorted]


class Synthetic(Section):
    sources: tuple[Stations, Stations]
    receivers: tuple[Stations, Stations]
    spacing: Positive
    dt: Positive
    samples: Count
    noise: Amount
    statics: Annotated[Amount, Field(le=0.05)]
    seed: Index
    scatter: Amount


class WaveEquation(Section):
    enabled: bool
    depth: Positive
    batches: Count
    file: str | None
    variable: str | None
    axes: str | None
    spacing: list[Positive] | None

    @model_validator(mode="after")
    def _file_is_described(self) -> Self:
        axes = "".join(sorted(self.axes or ""))
        if self.file and not (axes in ("xz", "xyz") and len(self.spacing or ()) == len(axes)):
            raise SeisfillError(
                "Give the file's axes in its own order, such as zx or xyz with z for depth, and "
                "its spacing in metres along each, such as [6, 25]."
            )
        if self.file and not self.enabled:
            raise SeisfillError("A velocity file is given. Set enabled: true, or leave it out.")
        return self


class Sampling(Section):
    scheme: str
    sources_removed: Fraction
    receivers_removed: Fraction


class Rank(Section):
    frequencies: Frequencies
    candidates: Annotated[list[Count], NotEmpty, Distinct]
    fixed: Annotated[tuple[Count, Count] | None, OneForBoth]

    @property
    def anchors(self) -> dict[float, int]:
        return dict(zip(self.frequencies, self.fixed, strict=True)) if self.fixed else {}


class Further(Section):
    methods: Annotated[list[str], Distinct]
    frequency_count: Count


class View(Section):
    frequency: Positive
    time: Amount | None
    late: Amount | None
    receiver: list[Index] | None


class Sweep(Section):
    vary: dict[str, Annotated[list[Free], NotEmpty, Distinct]]
    seeds: Annotated[list[Index], NotEmpty, Distinct]
    frequencies: Annotated[list[Positive], NotEmpty, Distinct]
    methods: Annotated[list[str], NotEmpty, Distinct]

    def points(self) -> dict[str, dict[str, Any]]:
        """Each combination, named by its values: adding one leaves the others done."""
        combinations = product(*self.vary.values()) if self.vary else ()
        points = [dict(zip(self.vary, values, strict=True)) for values in combinations]
        return {hashlib.sha256(json.dumps([p]).encode()).hexdigest()[:12]: p for p in points}


class Limits(Section):
    worker_memory_gb: Positive
    disk_gb: Positive

    def check_memory(self, needed: float, purpose: str, cure: str) -> None:
        if needed > 1e9 * self.worker_memory_gb:
            raise SeisfillError(
                f"A worker needs about {format_size(needed)} for {purpose}. "
                f"Raise limits.worker_memory_gb, or {cure}."
            )


class Settings(Section):
    name: Annotated[str, FolderName]
    data: Data
    synthetic: Synthetic
    wave_equation: WaveEquation
    band: Frequencies
    sampling: Sampling
    seed: Index
    repeats: Annotated[Count, Field(ge=2)]
    eta: Fraction
    rank: Rank
    options: dict[str, Annotated[dict[str, Free], Sorted]]
    further: Further
    view: View
    sweep: Sweep
    batches: Count
    scheduler: str | None
    limits: Limits

    @property
    def seeds(self) -> list[int]:
        """Those of the repeats."""
        return list(range(self.seed, self.seed + self.repeats))

    def plain(self, key: str | None = None) -> Any:
        """The config, or one section, as lists and dicts that Snakemake can track."""
        config = self.model_dump(mode="json")
        return config[key] if key else config

    def solver(self, method: str) -> dict[str, Any]:
        """The arguments of `complete_slice` for a method, all but the rank."""
        eta = {"eta": self.eta} if method in RANKED_METHODS else {}
        return {"method": method, "seed": self.seed, **eta, **self.options.get(method, {})}

    def replaced(self, changes: Mapping[str, Any]) -> "Settings":
        """These settings with new values at some dotted keys."""
        config = self.plain()
        for key, value in changes.items():
            *sections, last = key.split(".")
            place = config
            for section in sections:
                place = place.setdefault(section, {})
                if not isinstance(place, dict):
                    raise SeisfillError(f"There is no key {key!r}: {section} holds no keys.")
            place[last] = copy.deepcopy(value)
        return read_settings(config)


def read_settings(config: Mapping[str, Any], configfiles: list[Path] | None = None) -> Settings:
    """Check a merged config. A study with no `name` takes that of its file."""
    stem, name = Path(configfiles[-1]).stem if configfiles else "config", config.get("name")
    if name is None:
        name = "default" if stem == "config" else stem
    if isinstance(name, str):  # macOS spells an accented letter as two
        name = unicodedata.normalize("NFC", name)
    try:
        return Settings.model_validate({**config, "name": name})
    except ValidationError as error:
        raise SeisfillError("\n".join(map(_explain, error.errors()))) from None


def _explain(problem: Any) -> str:
    key = ".".join(str(part) for part in problem["loc"] if isinstance(part, str))
    cause, kind = problem.get("ctx", {}).get("error"), problem["type"]
    if isinstance(cause, SeisfillError):
        return f"In {key}: {cause}" if key else str(cause)
    if kind == "missing" and isinstance(problem["input"], Mapping):
        return f"{key} is missing. Copy it from config/config.yaml."
    return f"{key} is {problem['input']!r}. {cause or _CURES.get(kind, problem['msg'])}."
