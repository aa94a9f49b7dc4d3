"""The keys of a study's config, what each may hold, and their defaults.

config/config.yaml spells the same defaults out for people to read and copy.
"""

import copy
import hashlib
import json
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    StrictBool,
    ValidationError,
    model_validator,
)

from seisfill.errors import SeisfillError, unknown
from seisfill.files import format_size
from seisfill.study import (
    FIXED_COUNTS,
    LR_BPDN,
    PRIMAL_DUAL,
    PUBLISHED_RIVAL,
    SMOOTH,
    WEIGHTED,
    Solver,
)
from seisfill.study.methods import takes_rank

PUBLISHED = "published"  # the folder of results/ that is kept in git
# The sections on which a score depends, and so a sweep may vary.
PARAMETERS = ("data", "synthetic", "band", "sampling", "eta", "rank", "options")
# The keys that say how a study is run, and change none of its results.
RUNNING = ("name", "replace", "batches", "scheduler", "limits")
ALWAYS_RACED = (PRIMAL_DUAL, FIXED_COUNTS, PUBLISHED_RIVAL, LR_BPDN)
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
    "bool_type": "Give true or false, without quotes; or True or False after --config",
}


def _such_that(holds: Callable[[Any], object], cure: str, when: Any = AfterValidator) -> Any:
    """Make a validator that answers with `cure` where a value does not meet a condition."""

    def check(value: Any) -> Any:
        if not holds(value):
            raise ValueError(cure)
        return value

    return when(check)


def _number_if_spelt_as_one(value: Any) -> Any:
    """Turn text such as 3e-2, which YAML does not read as a number, into one."""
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
MethodName = _such_that(
    re.compile(r"[A-Za-z0-9][\w+-]{0,39}").fullmatch,
    "It names files and curves: use up to 40 letters, digits and + - _",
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
Methods = Annotated[list[str], Distinct]
Free = Annotated[Any, BeforeValidator(_number_if_spelt_as_one)]


class Section(BaseModel, allow_inf_nan=False, coerce_numbers_to_str=True, validate_default=True):
    """A group of keys, which answers an unknown one with the likeliest that was meant."""

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return given


class Data(Section):
    """A user's fully sampled file, and how to read it."""

    file: Annotated[Annotated[list[str], NotEmpty] | None, OneOrMany] = None
    read: Annotated[dict[str, Any], Sorted] = {}


class Synthetic(Section):
    """The survey that is generated, or modelled, when there is no file."""

    sources: tuple[Stations, Stations] = (40, 40)
    receivers: tuple[Stations, Stations] = (31, 31)
    spacing: Positive = 25
    dt: Positive = 0.004
    samples: Count = 256
    # At the paper's size the later half of the record has 0.02 % of the energy without it, which
    # an eta of 0.03 may leave out whole. Much more than 10 puts eta out of reach at 70 Hz.
    gain: Annotated[Positive, Field(le=100)] = 10
    noise: Amount = 0
    statics: Annotated[Amount, Field(le=0.05)] = 0
    scatter: Amount = 0
    seed: Index = 0


class WaveEquation(Section):
    """Finite-difference modelling, in the generated earth or in a user's."""

    enabled: bool = False
    depth: Positive = 800
    batches: Count = 4
    file: str | None = None
    variable: str | None = None
    axes: str | None = None
    spacing: list[Positive] | None = None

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
    """Which traces the sparse survey keeps."""

    scheme: str = "jittered"
    sources_removed: Fraction = 0.8
    receivers_removed: Fraction = 0
    mask: str | None = None


class Rank(Section):
    """How each frequency gets its rank."""

    frequencies: Frequencies = (5, 70)
    candidates: Annotated[list[Count], NotEmpty, Distinct] = [2, 5, 10, 20, 30, 50, 100]
    fixed: Annotated[tuple[Count, Count] | None, OneForBoth] = None

    @property
    def anchors(self) -> dict[float, int]:
        """The fixed rank at each of the two frequencies, if there is one."""
        return dict(zip(self.frequencies, self.fixed, strict=True)) if self.fixed else {}


class Race(Section):
    """The methods that join the paper's in the race, and at how many frequencies."""

    methods: Methods = []
    frequency_count: Annotated[Count, Field(ge=2)] = 3


class Volume(Section):
    """The methods that solve every frequency, and so give gathers."""

    methods: Methods = [PRIMAL_DUAL, LR_BPDN]
    masks: Count = 3
    segy: Methods = []


class Further(Section):
    """The methods that the paper does not have."""

    methods: Methods = [WEIGHTED, SMOOTH, "kriging"]
    frequency_count: Count = 3
    eta: Fraction = 0.001


class View(Section):
    """What the figures show."""

    frequency: Positive = 10
    time: Amount | None = None
    late: Amount | None = None
    receiver: list[Index] | None = None


class Sweep(Section):
    """A parameter study, which takes the place of the main one."""

    vary: dict[str, Annotated[list[Free], NotEmpty, Distinct]] = {}
    seeds: Annotated[list[Index], NotEmpty, Distinct] = [0, 1, 2]
    frequencies: Annotated[list[Positive], NotEmpty, Distinct] = [10, 50]
    methods: Annotated[Methods, NotEmpty] = [PRIMAL_DUAL, LR_BPDN]

    def points(self) -> dict[str, dict[str, Any]]:
        """Name each combination by its values, so that adding one leaves the others done."""
        combinations = product(*self.vary.values()) if self.vary else ()
        points = [dict(zip(self.vary, values, strict=True)) for values in combinations]
        return {hashlib.sha256(json.dumps([p]).encode()).hexdigest()[:12]: p for p in points}


class Limits(Section):
    """What a study may use. One that is estimated to need more is refused."""

    worker_memory_gb: Positive = 2
    disk_gb: Positive = 12

    def check_memory(self, needed: float, purpose: str, cure: str) -> None:
        if needed > 1e9 * self.worker_memory_gb:
            raise SeisfillError(
                f"A worker needs about {format_size(needed)} for {purpose}. "
                f"Raise limits.worker_memory_gb, or {cure}."
            )


class Settings(Section):
    """A whole config, checked."""

    name: Annotated[str, FolderName] = "default"
    replace: StrictBool = False
    data: Data = Data()
    synthetic: Synthetic = Synthetic()
    wave_equation: WaveEquation = WaveEquation()
    band: Frequencies = (3, 70)
    sampling: Sampling = Sampling()
    seed: Index = 0
    repeats: Annotated[Count, Field(ge=2)] = 3
    eta: Fraction = 0.03
    rank: Rank = Rank()
    solvers: dict[Annotated[str, MethodName], str] = {}
    options: dict[str, Annotated[dict[str, Free], Sorted]] = {}
    race: Race = Race()
    volume: Volume = Volume()
    further: Further = Further()
    view: View = View()
    sweep: Sweep = Sweep()
    batches: Count = 2
    scheduler: str | None = None
    limits: Limits = Limits()

    @property
    def seeds(self) -> list[int]:
        """The seeds of the race's repeats."""
        return list(range(self.seed, self.seed + self.repeats))

    @property
    def raced_methods(self) -> list[str]:
        return self._and_own([*ALWAYS_RACED, *self.race.methods])

    @property
    def volume_methods(self) -> list[str]:
        return self._and_own(self.volume.methods) if self.volume.methods else []

    @property
    def further_methods(self) -> list[str]:
        return self._and_own(self.further.methods) if self.further.methods else []

    @property
    def swept_methods(self) -> list[str]:
        return self._and_own(self.sweep.methods)

    @property
    def scanned_methods(self) -> list[str]:
        """The methods that are tried at every candidate rank."""
        methods = self._and_own([PRIMAL_DUAL, *self.volume.methods])
        return [method for method in methods if takes_rank(self.solver(method))]

    @property
    def methods(self) -> list[str]:
        """Every method that this study runs."""
        if not self.sweep.vary:
            return self._and_own([*self.raced_methods, *self.volume.methods, *self.further.methods])
        scans = not self.rank.fixed and any(takes_rank(self.solver(m)) for m in self.swept_methods)
        return self._and_own([*self.sweep.methods, PRIMAL_DUAL] if scans else self.sweep.methods)

    @property
    def volumes(self) -> list[tuple[str, int]]:
        """The method and the seed of each solve of the whole band; primal-dual has several."""
        volumes = [(method, self.seed) for method in self.volume_methods]
        if volumes and not self.sampling.mask:
            volumes += [(PRIMAL_DUAL, self.seed + k) for k in range(1, self.volume.masks)]
        return volumes

    def plain(self, key: str | None = None) -> Any:
        """Return the config, or one section, as lists and dicts that Snakemake can track."""
        config = self.model_dump(mode="json")
        return config[key] if key else config

    def solver(self, method: str) -> Solver:
        """Gather all that a method is told, except for the rank."""
        solver: Solver = {"method": method, "seed": self.seed}
        if method in self.solvers:
            solver["file"] = str(Path(self.solvers[method]).expanduser().absolute())
        if takes_rank(solver):
            solver["eta"] = self.eta
        if method == FIXED_COUNTS:  # it is primal-dual in all but its counts
            solver |= self.options.get(PRIMAL_DUAL, {}) | {"subproblem": "primal-dual"}
        return solver | self.options.get(method, {})

    def replaced(self, changes: Mapping[str, Any]) -> "Settings":
        """Return these settings with new values at some dotted keys."""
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

    def _and_own(self, methods: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([*methods, *self.solvers]))


def read_settings(config: Mapping[str, Any], configfiles: Sequence[Path] = ()) -> Settings:
    """Check a config, and fill in the defaults.

    A study with no `name` takes that of its last file, or of the file's folder if the file is
    called config.yaml. Ours, config/config.yaml, gives the name "default".
    """
    name = config.get("name")
    if name is None:
        path = Path(configfiles[-1] if configfiles else "config/config.yaml").absolute()
        name = path.stem if path.stem != "config" else path.parent.name
        name = "default" if name == "config" else name
    if isinstance(name, str):  # macOS spells an accented letter as two
        name = unicodedata.normalize("NFC", name)
    try:
        return Settings.model_validate({**config, "name": name})
    except ValidationError as error:
        raise SeisfillError("\n".join(map(_explain, error.errors()))) from None


def _explain(problem: Any) -> str:
    """Word one of pydantic's complaints with its key and its cure."""
    key = ".".join(
        str(part) for part in problem["loc"] if isinstance(part, str) and part != "[key]"
    )
    cause, kind = problem.get("ctx", {}).get("error"), problem["type"]
    if isinstance(cause, SeisfillError):
        return f"In {key}: {cause}" if key else str(cause)
    return f"{key} is {problem['input']!r}. {cause or _CURES.get(kind, problem['msg'])}."
