"""An experiment's config: its keys and defaults, and the checks between them."""

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Protocol, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    create_model,
    model_validator,
)

from ihsbench.bench.experiments import plugins
from ihsbench.bench.experiments.fields import Count, Listed, Many, Number, Word
from ihsbench.config_files import check_keys, explain, read_mapping
from ihsbench.datasets.sources import Source, find
from ihsbench.datasets.synthetic import Design
from ihsbench.errors import InputError, unknown
from ihsbench.losses.api import loss_named
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.problems.spec import ProblemSpec
from ihsbench.sketches import FAMILIES
from ihsbench.solvers import METHODS
from ihsbench.tables.options import ReadOptions
from ihsbench.tabular.request import Roles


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
        if str(given.get("name")).lower() == "gaussian":
            parameters = [f"{key}={value}" for key, value in given.items() if key != "name"]
            return {"name": str(Design.parse(",".join(parameters)))}
        return check_keys(given, list(cls.model_fields))

    @property
    def roles(self) -> Roles:
        return Roles(offset=self.offset, exposure=self.exposure)

    def source(self, base: Path) -> Source:
        """A path is relative to `base`."""
        options = {field.name: getattr(self, field.name) for field in fields(ReadOptions)}
        return find(self.name, self.roles.kept_in(ReadOptions(**options)), base)


SKETCHED = set(METHODS) - {"exact", "auto"}  # the methods that are run for each sketch and gamma
PAPERS_PROBLEM = ProblemSpec.model_validate({"kind": "lasso", "lambda": 5.0})

MethodName = Annotated[str, AfterValidator(plugins.method_name)]
SketchName = Annotated[str, AfterValidator(plugins.sketch_name)]


class KeyRules(Protocol):
    """What a kind of experiment says about its config. See `Experiment`."""

    @property
    def unused_keys(self) -> tuple[str, ...]: ...

    @property
    def single_keys(self) -> tuple[str, ...]: ...


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        return check_keys(given, list(cls.model_fields))


class Stop(_Section):
    """A trial ends at whichever comes first."""

    seconds: Number = Field(default=2.5, gt=0)
    iterations: Count = Field(default=200, ge=1)
    error: Number = Field(default=1e-13, ge=0)


class Config(_Section):
    """Make one with `parse_config` or `read_config`, which also check that its keys agree."""

    datasets: Annotated[list[DatasetSpec], *Many]
    experiment: Annotated[str, Word]
    problem: Annotated[list[ProblemSpec], *Many] = [PAPERS_PROBLEM]
    loss: Annotated[str, AfterValidator(lambda given: loss_named(given).name)] = SQUARED.name
    scale: Annotated[Literal["unit-variance-uncentred", "unit-variance", "none"], Word] = (
        "unit-variance"
    )
    intercept: bool = False
    subsample: Annotated[Literal["power-of-two", "none"], Word] = "power-of-two"
    methods: Annotated[list[MethodName], *Many] = ["ihs"]
    sketches: Annotated[list[SketchName], *Many] = list(FAMILIES)
    gammas: Annotated[list[Annotated[Number, Field(ge=1)]], *Many] = [5.0, 10.0]
    subproblem: Annotated[Literal["active-set", "quadprog"], Word] = "active-set"
    trials: Count = Field(default=10, ge=1, le=10**5)
    stop: Stop = Stop()
    minutes: Number | None = Field(default=None, gt=0)  # for each dataset's trials
    patience: Number = Field(default=600.0, gt=0)  # seconds for one call or step of a plug-in
    seed: Count = Field(default=0, ge=0)

    @property
    def family(self) -> Family:
        return loss_named(self.loss)

    def sources(self, base: Path) -> dict[str, Source]:
        """The datasets by label. Files are relative to `base`."""
        try:
            found = [spec.source(base) for spec in self.datasets]
        except InputError as error:
            raise InputError(f"datasets: {error}") from None
        by_label: dict[str, Source] = {}
        for source in found:
            if source.label in by_label:
                raise InputError(
                    f"datasets: two of them would be called {source.label!r} in the results. "
                    "Rename or remove one."
                )
            by_label[source.label] = source
        return by_label

    def resolved(self, labels: list[str], rules: KeyRules) -> dict[str, Any]:
        """As run.json holds it: every default filled in, and labels in place of paths."""
        left_out = {*rules.unused_keys, "patience"}  # That changes no result.
        content = self.model_dump(by_alias=True, exclude_none=True, exclude=left_out)
        if not self.intercept:
            content.pop("intercept", None)
        if self.family.quadratic:
            content.pop("loss", None)
        content["datasets"] = [
            spec.model_dump(exclude_defaults=True, exclude={"target_file"}) | {"name": label}
            for spec, label in zip(self.datasets, labels, strict=True)
        ]
        return json.loads(json.dumps(content), parse_constant=str)  # JSON has no infinity.


def parse_config(content: Mapping[str, Any], experiments: Mapping[str, KeyRules]) -> Config:
    """`experiments` holds the kinds that the config may name. The first is the default."""
    try:
        config = Config.model_validate({"experiment": next(iter(experiments)), **content})
    except ValidationError as error:
        raise explain(error) from None
    if config.experiment not in experiments:
        raise InputError(f"experiment: {unknown('experiment', config.experiment, experiments)}")
    _check_experiment(config, experiments[config.experiment])
    _check_sketches(config)
    _check_problems(config)
    _check_loss(config)
    return config


def read_config(path: Path, experiments: Mapping[str, KeyRules]) -> Config:
    """Parse a YAML file, and check that its datasets can be found."""
    try:
        config = parse_config(read_mapping(path), experiments)
        config.sources(path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return config


def _check_experiment(config: Config, rules: KeyRules) -> None:
    experiment = f"the experiment '{config.experiment}'"
    for key in rules.unused_keys:
        if key in config.model_fields_set:
            raise InputError(f"{key}: {experiment} has no use for this key. Remove it.")
    for key in rules.single_keys:
        if len(getattr(config, key)) > 1:
            raise InputError(f"{key}: {experiment} draws one {key.removesuffix('s')}. Keep one.")


def _check_sketches(config: Config) -> None:
    given = sorted(config.model_fields_set & {"sketches", "gammas"})
    if given and SKETCHED.isdisjoint(config.methods):
        raise InputError(
            f"{given[0]}: none of the methods takes a sketch from the config. Remove this key."
        )


def _check_problems(config: Config) -> None:
    kinds = {spec.kind for spec in config.problem}
    if len(kinds) < len(config.problem):
        raise InputError(
            "problem: results name a problem by its kind, so each kind may appear once"
        )
    if config.intercept and "svm" in kinds:
        raise InputError("intercept: an SVM is raced without one. Leave it out.")
    if config.subproblem == "quadprog" and kinds & {"l1-ball", "l2-ball"}:
        raise InputError("subproblem: quadprog cannot express a ball. Use active-set.")


def _check_loss(config: Config) -> None:
    loss, has_svm = config.family, any(spec.kind == "svm" for spec in config.problem)
    for spec in config.datasets:
        spec.roles.check_for(loss)
    if has_svm and (not loss.quadratic or any(spec.roles.added for spec in config.datasets)):
        raise InputError("loss: an SVM has a loss of its own, and no offset. Leave those out.")
    if loss.name == "multinomial" and config.subproblem == "quadprog":
        raise InputError("subproblem: quadprog takes no multinomial loss. Use active-set.")
