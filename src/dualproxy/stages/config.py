"""The workflow's config: typed, and checked before the DAG is built."""

import hashlib
import math
import re
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from dualproxy.errors import InputError
from dualproxy.files.tables.every_outage import is_every_outage
from dualproxy.files.tables.load_groups import LoadsBy
from dualproxy.grid.sampler import default_upper_factor
from dualproxy.grid.splits import SPLITS, split_indices
from dualproxy.proxies.methods import PLAIN_METHODS
from dualproxy.proxies.settings import (
    BankSettings,
    PlainSettings,
    Settings,
    StartSettings,
    TrainingSettings,
)
from dualproxy.relaxations.interface import Name

Method = Literal[
    "plain-lambda-rect",
    "plain-lambda-polar",
    "plain-nu-rect",
    "plain-nu-polar",
    "lambda-rect",
    "lambda-polar",
    "nu-rect",
    "nu-polar",
    "bank",
    "sdp-bank",
]
_PLAIN_NAME = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}"


class LoadSettings(Settings):
    instances: int = Field(default=4000, ge=20, le=100_000_000)
    lower: float = Field(default=0.8, ge=0)
    upper: float | None = Field(default=None, gt=0)
    sigma: float = Field(default=0.05, ge=0, le=1)
    outages: Literal["none", "n-1"] = "none"


class SolveSettings(Settings):
    splits: Literal["test", "all"] = "test"
    keep: int | None = Field(default=None, ge=20)
    shard_size: int = Field(default=100, ge=1)
    time_limit: float = Field(default=3600, gt=0)


class SdpBankSettings(Settings):
    relaxation: Literal["sdp", "sdp-tight"] = "sdp-tight"
    solves: int | None = Field(default=None, ge=1)
    blend: int = Field(default=0, ge=0)
    shard_size: int = Field(default=32, ge=1)


class AcSettings(Settings):
    instances: int | None = Field(default=None, ge=0)
    shard_size: int = Field(default=100, ge=1)


class TimingSettings(Settings):
    solves: int = Field(default=5, ge=1)
    repeats: int = Field(default=7, ge=1)


class Solvers(Settings):
    ground_truth: Literal["clarabel128", "julia-clarabel128"] = "clarabel128"
    baseline: Literal["clarabel", "julia-mosek"] = "clarabel"


class CertificationSettings(Settings):
    """The arguments of `certify`, with flags for its files, and how to share out the work."""

    case: str
    dispatch: str | None = None
    loads: str | None = None
    loads_by: LoadsBy = "bus"
    outages: str | None = None
    generators: str | None = None
    decimal: Literal[".", ","] | None = None
    proxy: str | None = None
    relaxation: Name | None = None
    tolerance: float = Field(default=1e-5, ge=0)
    repair: bool = False
    max_gap: float | None = Field(default=None, ge=0)
    minutes: float | None = Field(default=None, gt=0)
    prove_feasible: bool = False
    certificates: bool = False
    save_dispatch: bool = False
    format: Literal["csv", "parquet"] = "csv"
    shard_size: int = Field(default=250, ge=1)
    threads: int = Field(default=1, ge=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.max_gap is None) != (self.minutes is None):
            raise ValueError("max_gap and minutes go together, so that every job ends")
        return self

    @property
    def inputs(self) -> dict[str, str | None]:
        """What fixes the instances and their dispatches."""
        names = {"case", "dispatch", "loads", "loads_by", "outages", "generators", "decimal"}
        return self.model_dump(include=names)

    @property
    def paths(self) -> list[str]:
        """Those of the inputs that may name a file or a folder."""
        outages = None if is_every_outage(self.outages) else self.outages
        return list(filter(None, (self.case, self.dispatch, self.loads, outages, self.generators)))

    @property
    def request(self) -> dict[str, Any]:
        """The fields of `certifying.findings.Request`."""
        asked = self.model_dump(
            include={"tolerance", "repair", "max_gap", "minutes", "prove_feasible"}
        )
        kept = {"with_points": self.save_dispatch, "with_proofs": self.certificates}
        return asked | kept | {"starts_quickly": self.max_gap is not None}


class Stages(Settings):
    """The sections that stand at the top of a config and that a system may override."""

    loads: LoadSettings = LoadSettings()
    solves: SolveSettings = SolveSettings()
    start: StartSettings = StartSettings()
    training: TrainingSettings = TrainingSettings()
    plain: PlainSettings = PlainSettings()
    bank: BankSettings = BankSettings()
    sdp_bank: SdpBankSettings = SdpBankSettings()
    ac: AcSettings = AcSettings()
    timing: TimingSettings = TimingSettings()


class System(Stages):
    name: str = Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f]+$")
    case: str
    sha256: str | None = Field(default=None, pattern="^[0-9a-fA-F]{64}$")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.is_url and not self.sha256:
            raise ValueError("a case from a URL needs its sha256")
        if self.loads.lower > self.upper:
            raise ValueError("loads.lower is above loads.upper")
        if self.solves.keep and self.solves.keep > self.loads.instances:
            raise ValueError("solves.keep is above loads.instances")
        return self

    @property
    def is_url(self) -> bool:
        return self.case.startswith(("https://", "http://", "file://"))

    @property
    def upper(self) -> float:
        return self.loads.upper or default_upper_factor(self.case)

    @property
    def folder(self) -> str:
        """The name as it appears in paths: itself, unless a shell or file system might object."""
        if re.fullmatch(_PLAIN_NAME, self.name):
            return self.name
        readable = re.sub(r"[^A-Za-z0-9]+", "_", self.name)[:80]
        return f"{readable}-{hashlib.sha256(self.name.encode()).hexdigest()[:8]}"

    @property
    def solved_splits(self) -> tuple[str, ...]:
        return SPLITS if self.solves.splits == "all" else ("test",)

    @property
    def ac_instances(self) -> int:
        tests = len(split_indices(self.loads.instances, "test"))
        return tests if self.ac.instances is None else min(tests, self.ac.instances)

    def training_of(self, method: str) -> TrainingSettings:
        return self.plain.completed_by(self.training) if method in PLAIN_METHODS else self.training

    def shard_count(self, split: str) -> int:
        return math.ceil(len(split_indices(self.loads.instances, split)) / self.solves.shard_size)


class Config(Stages):
    run: str = Field(pattern=f"^{_PLAIN_NAME}$")
    seed: int = Field(default=0, ge=0)
    cones: Literal["branch", "pair"] = "branch"
    methods: tuple[Method, ...] = Field(
        default=("lambda-rect", "lambda-polar", "nu-rect", "nu-polar", "bank"), min_length=1
    )
    solvers: Solvers = Solvers()
    systems: dict[str, System] = Field(default_factory=dict)
    certification: CertificationSettings | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.systems or self.certification):
            raise ValueError("there are no `systems`, and no `certification`")
        if len(set(self.methods)) < len(self.methods):
            raise ValueError("a method is listed twice")
        if len({system.folder.lower() for system in self.systems.values()}) < len(self.systems):
            raise ValueError("two systems' names differ only in letter case")
        if self.cones == "pair" and self.julia_solvers:
            raise ValueError("the Julia solvers model `cones: branch` only")
        return self

    @property
    def julia_solvers(self) -> list[str]:
        return [name for _, name in self.solvers if name.startswith("julia-")]


def parse_config(raw: Mapping[str, Any], source: str = "config") -> Config:
    """Check a config, and give each system the top-level sections under its own."""
    top = _tidy_keys(raw, source)
    systems = top.get("systems")
    if isinstance(systems, list) and all(isinstance(name, str) for name in systems):
        systems = dict.fromkeys(systems)
    if isinstance(systems, Mapping):
        top["systems"] = {
            str(name): _system(str(name), entry, top, source) for name, entry in systems.items()
        }
    try:
        return Config.model_validate(top)
    except ValidationError as error:
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        place = ".".join(map(str, problem["loc"])) or "top level"
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            cause = "unknown key; docs/config.md lists the keys"
        raise InputError(f"{source}: {place}: {cause}") from None


def _system(name: str, entry: Any, top: Mapping[str, Any], source: str) -> Any:
    if entry is None or isinstance(entry, str):
        entry = {"case": entry or name}
    if not isinstance(entry, Mapping):
        return entry
    own = _tidy_keys(entry, source)
    for section in Stages.model_fields:
        shared, changes = top.get(section, {}), own.get(section, {})
        if isinstance(shared, Mapping) and isinstance(changes, Mapping):
            own[section] = {**shared, **changes}
    if "name" in own:
        raise InputError(f"{source}: systems.{name}.name: unknown key")
    return {"name": name, "case": name, **own}


def _tidy_keys(raw: Mapping[Any, Any], source: str) -> dict[str, Any]:
    """Keys in any letter case, with spaces or hyphens for underscores. Names stay as they are."""
    tidy: dict[str, Any] = {}
    for written, value in raw.items():
        key = re.sub(r"[ -]", "_", str(written).strip().lower())
        if key in tidy:
            raise InputError(f"{source}: {written}: the key is given twice")
        is_section = isinstance(value, Mapping) and key != "systems"
        tidy[key] = _tidy_keys(value, source) if is_section else value
    return tidy
