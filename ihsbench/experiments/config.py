"""An experiment's config."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ihsbench.datasets.options import ReadOptions
from ihsbench.datasets.sources import Source, find
from ihsbench.datasets.synthetic import Design
from ihsbench.datasets.yaml_file import read_mapping
from ihsbench.errors import InputError
from ihsbench.experiments import plugins
from ihsbench.models.spec import ProblemSpec
from ihsbench.sketches import FAMILIES
from ihsbench.solvers import METHODS
from ihsbench.validation import check_keys, explain

# Keys that an experiment has no use for, and so refuses.
_NO_SOLVER = ("problem", "methods", "subproblem", "stop")
UNUSED = {"theorem": ("methods", "subproblem"), "sketch-error": _NO_SOLVER, "scaling": _NO_SOLVER}
SKETCHED = set(METHODS) - {"exact", "auto"}  # the methods that are run for each sketch and gamma


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _distinct(values: list[Any]) -> list[Any]:
    return [value for k, value in enumerate(values) if value not in values[:k]]


def _lowered(value: Any) -> Any:
    return "none" if value is None or value is False else str(value).strip().lower().replace("_", "-")


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("a number is needed here")
    return float(value) if isinstance(value, str) and "e" in value.lower() and value[:1].isdigit() else value


Many = BeforeValidator(_listed), AfterValidator(_distinct), Field(min_length=1)
Word = BeforeValidator(_lowered)
Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_not_boolean)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        return check_keys(given, list(cls.model_fields))


class Stop(_Section):
    seconds: Number = Field(default=2.5, gt=0)
    iterations: Count = Field(default=200, ge=1)
    error: Number = Field(default=1e-13, ge=0)


class DatasetSpec(BaseModel):
    """A name or path. As a mapping it also takes the options of `ihsbench.load`, or a Gaussian design's parameters."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    name: str
    target: str | None = None
    drop: Annotated[list[str], BeforeValidator(_listed)] = []
    missing: Annotated[str, Word] = "error"
    text: Annotated[str, Word] = "error"
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _spelt_out(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {"name": given}
        given = {"name" if key == "path" else key: value for key, value in given.items()}
        if str(given.get("name")).lower() == "gaussian":
            return {"name": str(Design.parse(",".join(f"{k}={v}" for k, v in given.items() if k != "name")))}
        return check_keys(given, list(cls.model_fields))

    def source(self, base: Path) -> Source:
        options = {**self.model_dump(exclude={"name"}), "drop": tuple(self.drop)}
        return find(self.name, ReadOptions(**options), base)


class Config(_Section):
    datasets: Annotated[list[DatasetSpec], *Many]
    experiment: Annotated[
        Literal["convergence", "crossover", "sparsity", "theorem", "sketch-error", "scaling"], Word
    ] = "convergence"
    problem: Annotated[list[ProblemSpec], *Many] = [ProblemSpec.model_validate({"lambda": 5.0})]
    scale: Annotated[Literal["unit-variance", "none"], Word] = "unit-variance"
    subsample: Annotated[Literal["power-of-two", "none"], Word] = "power-of-two"
    methods: Annotated[list[Annotated[str, AfterValidator(plugins.method_name)]], *Many] = ["ihs"]
    sketches: Annotated[list[Annotated[str, AfterValidator(plugins.sketch_name)]], *Many] = list(FAMILIES)
    gammas: Annotated[list[Annotated[Number, Field(ge=1)]], *Many] = [5.0, 10.0]
    subproblem: Annotated[Literal["active-set", "quadprog"], Word] = "active-set"
    trials: Count = Field(default=10, ge=1, le=10**5)
    stop: Stop = Stop()
    seed: Count = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _consistent(self) -> "Config":
        for key in self.model_fields_set.intersection(UNUSED.get(self.experiment, ())):
            raise InputError(f"{key}: the experiment '{self.experiment}' has no use for this key. Remove it.")
        if not SKETCHED.intersection(self.methods):
            for key in sorted(self.model_fields_set & {"sketches", "gammas"}):
                raise InputError(f"{key}: none of the methods takes a sketch from the config. Remove this key.")
        kinds = [spec.kind for spec in self.problem]
        if self.experiment in ("crossover", "sparsity") and len(kinds) > 1:
            raise InputError(f"problem: the experiment '{self.experiment}' draws one problem. Keep one.")
        if self.experiment == "sparsity" and len(self.methods) > 1:
            raise InputError("methods: the experiment 'sparsity' draws one method. Keep one.")
        if len(set(kinds)) < len(kinds):
            raise InputError("problem: results name a problem by its kind, so each kind may appear once")
        if self.subproblem == "quadprog" and {"l1-ball", "l2-ball"}.intersection(kinds):
            raise InputError("subproblem: quadprog cannot express a ball. Use active-set.")
        return self

    def sources(self, base: Path) -> dict[str, Source]:
        """By label. Files are relative to `base`."""
        try:
            found = [spec.source(base) for spec in self.datasets]
        except InputError as error:
            raise InputError(f"datasets: {error}") from None
        labels = [source.label for source in found]
        for label in {label for label in labels if labels.count(label) > 1}:
            raise InputError(f"datasets: two of them would be called {label!r} in the results. Rename or remove one.")
        return dict(zip(labels, found, strict=True))

    def resolved(self, labels: list[str]) -> dict[str, Any]:
        """As run.json holds it: every default filled in, and labels in place of paths."""
        content = self.model_dump(by_alias=True, exclude_none=True, exclude=set(UNUSED.get(self.experiment, ())))
        specs = (spec.model_dump(exclude_defaults=True) for spec in self.datasets)
        content["datasets"] = [{**spec, "name": label} for spec, label in zip(specs, labels, strict=True)]
        return json.loads(json.dumps(content), parse_constant=str)  # JSON has no infinity


def parse_config(content: dict[str, Any]) -> Config:
    try:
        return Config.model_validate(content)
    except ValidationError as error:
        raise explain(error) from None


def read_config(path: Path) -> Config:
    try:
        config = parse_config(read_mapping(path))
        config.sources(path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return config
