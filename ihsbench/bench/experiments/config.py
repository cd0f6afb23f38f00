"""An experiment's config: its keys and defaults, and the checks between them."""

from dataclasses import fields
from functools import partial
from importlib.metadata import entry_points
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    create_model,
    model_validator,
)

from ihsbench.bench.experiments.entries import (
    ESTIMATOR,
    NONE,
    PATHS,
    SKETCHED,
    Count,
    Entry,
    Listed,
    Many,
    MethodEntry,
    Number,
    Section,
    Series,
    SketchEntry,
    Stop,
    Word,
    listed,
    swept,
)
from ihsbench.config_files import check_keys
from ihsbench.datasets.sources import Source, find
from ihsbench.datasets.synthetic import Design
from ihsbench.errors import InputError, unknown
from ihsbench.losses.api import loss_named
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.problems.spec import ProblemSpec
from ihsbench.sketches import FAMILIES
from ihsbench.tables.options import ReadOptions
from ihsbench.tabular.request import Roles

Scale = Annotated[
    Literal["unit-variance-except-dummies", "unit-variance-uncentred", "unit-variance", "none"],
    Word,
]
SeriesKey = tuple[str, str, float]  # the method, sketch and gamma columns of the results
PAPERS_PROBLEM = ProblemSpec.model_validate({"kind": "lasso", "lambda": 5.0})


def _reading_fields() -> dict[str, Any]:
    """The type and default of each field of `ReadOptions`, in the form that pydantic takes."""
    types, defaults = get_type_hints(ReadOptions), ReadOptions()
    found = {}
    for field in fields(ReadOptions):
        kind, default = types[field.name], getattr(defaults, field.name)
        if isinstance(default, tuple):
            kind = Annotated[kind, Listed]
        elif isinstance(default, str) and default.isalpha():  # one of a few words, not free text
            kind = Annotated[kind, Word]
        found[field.name] = (kind, default)
    return found


_NameAndOptions: Any = create_model(
    "_NameAndOptions",
    name=(str, ...),
    offset=(str | None, None),
    exposure=(str | None, None),
    rows=(Annotated[Count, Field(gt=0)] | None, None),  # a sample of this size, drawn once
    scale=(Scale | None, None),  # These two are in place of the config's.
    speed_up=(Annotated[Number, Field(gt=0)] | None, None),
    **_reading_fields(),
)


class DatasetSpec(_NameAndOptions):
    """A name or path. A mapping also takes reading options, or a Gaussian design's parameters."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _as_mapping(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {"name": given}
        given = {"name" if key == "path" else key: value for key, value in given.items()}
        if _is_design(given):
            own = {
                key: given.pop(key) for key in ("name", "rows", "scale", "speed_up") if key in given
            }
            design = Design.parse(",".join(f"{key}={value}" for key, value in given.items()))
            return own | {"name": str(design)}
        return check_keys(given, list(cls.model_fields))

    @property
    def roles(self) -> Roles:
        return Roles(offset=self.offset, exposure=self.exposure)

    def source(self, base: Path) -> Source:
        """A path is relative to `base`."""
        options = {field.name: getattr(self, field.name) for field in fields(ReadOptions)}
        return find(self.name, self.roles.kept_in(ReadOptions(**options)), base)


def _is_design(given: Any) -> bool:
    return isinstance(given, dict) and str(given.get("name")).lower() == "gaussian"


def _datasets_of(given: Any) -> list[Any]:
    """Expand a sweep of Gaussian designs. In any other dataset, a list names columns."""
    return swept(given) if _is_design(given) else [given]


def _problems_of(given: Any) -> list[Any]:
    """Expand a sweep of problems. A list for a bound or a polytope is a vector, not a sweep."""
    is_svm = isinstance(given, dict) and str(given.get("kind")).lower() == "svm"
    return swept(given, () if is_svm else ("lower", "upper", "c", "h", "e", "f"))


def _members(sweep: Any, given: Any) -> list[Any]:
    return [member for each in listed(given) for member in sweep(each)]


def _sweeps(sweep: Any = swept) -> tuple[Any, ...]:
    """The annotations of a list in which a mapping that holds lists stands for several."""
    return *Many, BeforeValidator(partial(_members, sweep))


class Config(Section):
    """Make one with `experiment.parse_config`, which also calls `check`."""

    datasets: Annotated[list[DatasetSpec], *_sweeps(_datasets_of)]
    experiment: Annotated[str, Word]
    problem: Annotated[list[ProblemSpec], *_sweeps(_problems_of)] = Field([PAPERS_PROBLEM])
    loss: Annotated[str, AfterValidator(lambda given: loss_named(given).name)] = SQUARED.name
    scale: Scale = "unit-variance"
    intercept: bool = False
    subsample: Annotated[Literal["power-of-two", "none"], Word] = "power-of-two"
    methods: Annotated[list[MethodEntry], *_sweeps()] = Field([MethodEntry.model_validate("ihs")])
    sketches: Annotated[list[SketchEntry], *_sweeps()] = Field(
        [SketchEntry.model_validate(x) for x in FAMILIES]
    )
    gammas: Annotated[list[Annotated[Number, Field(ge=1)]], *Many] = Field([5.0, 10.0])
    subproblem: Annotated[Literal["active-set", "quadprog"], Word] = "active-set"
    trials: Count = Field(default=10, ge=1, le=10**5)
    stop: Stop = Stop()
    minutes: Number | None = Field(default=None, gt=0)  # for each dataset's trials
    patience: Number = Field(default=600.0, gt=0)  # seconds for one call or step of a plug-in
    seed: Count = Field(default=0, ge=0)
    folds: Count | None = Field(default=None, ge=2)  # With these, the work is to choose λ.
    threads: Count | None = Field(default=None, ge=1)  # for choosing λ; by default, all
    speed_up: Number | None = Field(default=None, gt=0)  # the lead over the rivals that we aim for

    @property
    def family(self) -> Family:
        return loss_named(self.loss)

    @property
    def plug_ins(self) -> list[Entry]:
        return [entry for entry in (*self.methods, *self.sketches) if entry.is_plug_in]

    def for_dataset(self, name: str, key: str) -> Any:
        """The value of a key that a dataset may set for itself."""
        own = (getattr(spec, key) for spec in self.datasets if spec.name == name)
        return next(own, None) or getattr(self, key)

    def rows_drawn(self, n: int) -> int:
        """How many of a dataset's n rows each trial gets."""
        return n if self.subsample == "none" else 2 ** (n.bit_length() - 1)

    def series(self, solves: bool = True) -> dict[SeriesKey, Series]:
        """Each method with each sketch and γ that it takes. With no `solves`, only sketches."""
        found = {}
        for method in self.methods if solves else [MethodEntry.model_validate(NONE)]:
            own = method.stop.model_dump(exclude_unset=True) if method.stop else {}
            takes_sketch = method.name in (NONE, *SKETCHED)
            for sketch, gamma in (
                product(self.sketches, self.gammas)
                if takes_sketch
                else [(SketchEntry.model_validate(NONE), 0.0)]
            ):
                size = method.gamma or sketch.gamma or gamma
                series = Series(method, sketch, size, self.stop.model_copy(update=own))
                found[method.key, sketch.key, size] = series
        return found

    def sources(self, base: Path) -> dict[str, Source]:
        """The datasets by label. Files are relative to `base`."""
        by_label: dict[str, Source] = {}
        try:
            for source in (spec.source(base) for spec in self.datasets):
                if by_label.setdefault(source.label, source) is not source:
                    fault = f"two of them would be called {source.label!r} in the results"
                    raise InputError(f"{fault}. Rename or remove one.")
        except InputError as error:
            raise InputError(f"datasets: {error}") from None
        return by_label

    def check(self) -> None:
        """Raise unless the keys agree with each other, and every name is known."""
        _check_entries("methods", self.methods)
        _check_entries("sketches", self.sketches)
        given = sorted(self.model_fields_set & {"sketches", "gammas"})
        if given and SKETCHED.isdisjoint(method.name for method in self.methods):
            fault = "none of the methods takes a sketch from the config"
            raise InputError(f"{given[0]}: {fault}. Remove this key.")
        _check_problems(self)
        _check_folds(self)


def _check_entries(key: str, entries: list[Any]) -> None:
    seen: dict[tuple[str, float | None], Entry] = {}
    for entry in entries:
        if seen.setdefault((entry.key, entry.gamma), entry) is not entry:
            raise InputError(f"{key}: {entry.key} is there twice. Keep one.")
        if entry.name in entry.built_in or ":" in entry.name:
            continue
        installed = sorted(entry_points(group=entry.group).names)
        if entry.name not in installed:
            allowed = [*entry.built_in, *installed, "or package.module:function"]
            raise InputError(f"{key}: {unknown(entry.kind, entry.name, allowed)}")


def _check_problems(config: Config) -> None:
    kinds, loss = {spec.kind for spec in config.problem}, config.family
    for spec in config.datasets:
        spec.roles.check_for(loss)
    if "svm" in kinds and config.intercept:
        raise InputError("intercept: an SVM is raced without one. Leave it out.")
    if "svm" in kinds and (not loss.quadratic or any(x.roles.added for x in config.datasets)):
        raise InputError("loss: an SVM has a loss of its own, and no offset. Leave those out.")
    if config.subproblem == "quadprog" and kinds & {"l1-ball", "l2-ball"}:
        raise InputError("subproblem: quadprog cannot express a ball. Use active-set.")
    if config.subproblem == "quadprog" and loss.name == "multinomial":
        raise InputError("subproblem: quadprog takes no multinomial loss. Use active-set.")


def _check_folds(config: Config) -> None:
    keys = [spec.model_dump(exclude_none=True).keys() for spec in config.problem]
    is_plain_lasso = all(each == {"kind", "lambda_fraction"} for each in keys)
    is_raced = all(each.is_rival or each.name in (ESTIMATOR, *PATHS) for each in config.methods)
    if config.threads and not config.folds:
        raise InputError("threads: it goes with 'folds'. Otherwise set IHSBENCH_THREADS.")
    if not config.folds and (paths := [each.name for each in config.methods if each.name in PATHS]):
        raise InputError(f"methods: {paths[0]} chooses λ, so it needs 'folds'")
    if config.folds and not (is_plain_lasso and is_raced):
        needs = "a lasso whose lambda_fraction ends the grid"
        raise InputError(
            f"folds: choosing λ needs {needs}, and only the estimator, paths and rivals"
        )
