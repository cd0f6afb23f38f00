"""The parts of a config: values as people write them, sweeps, and its methods and sketches."""

import json
import math
import re
from collections.abc import Collection, Mapping
from itertools import product
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    model_serializer,
    model_validator,
)

from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.experiments.textbook import TEXTBOOK
from ihsbench.config_files import check_keys
from ihsbench.errors import InputError
from ihsbench.sketches import FAMILIES
from ihsbench.solvers import METHODS
from ihsbench.solvers.path.batch import Shortcuts

SKETCHED = set(METHODS) - {"exact", "auto"}  # the methods that are run for each sketch and gamma
ESTIMATOR = "estimator"  # the method that is one whole call of our scikit-learn estimator
BEST_RIVAL = "rivals"  # the method that is the fastest of all the rivals
PATHS = {  # the methods that choose λ by our path solver, with each of its shortcuts on or off
    "path-exact": Shortcuts(math.inf, reuses=False),
    "path-sketched": Shortcuts(0, reuses=False),
    "path-exact-reused": Shortcuts(math.inf),
    "path-sketched-reused": Shortcuts(0),
}
NONE = "none"  # also stands in the results for an axis that does not apply, whose γ is then 0
LARGEST_SWEEP = 1000


def listed(value: Any) -> list[Any]:
    """One value may stand for a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def swept(given: Any, whole: Collection[str] = ()) -> list[Any]:
    """Expand a sweep: one mapping for each combination of the values in the lists of `given`.

    A list under one of the `whole` keys is a single value, such as a vector of bounds.
    """
    if not isinstance(given, dict):
        return [given]
    choices = {key: [value] if key in whole else listed(value) for key, value in given.items()}
    if not 0 < math.prod(map(len, choices.values())) <= LARGEST_SWEEP:
        raise InputError(f"a sweep must have from 1 to {LARGEST_SWEEP:,} combinations of values")
    return [dict(zip(given, values, strict=True)) for values in product(*choices.values())]


def written(value: Any) -> str:
    """A parameter's value, spelt one way: 2 and 2.0 are the same."""
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def with_parameters(name: str, parameters: Mapping[str, Any]) -> str:
    """How the results name one member of a sweep, as in lab:sparse_sign(s=2)."""
    pairs = ",".join(f"{key}={written(parameters[key])}" for key in sorted(parameters))
    return f"{name}({pairs})" if pairs else name


def numeric(value: Any) -> Any:
    """YAML reads 1e3 as text."""
    is_number = isinstance(value, str) and re.fullmatch(r"[-+]?\d*\.?\d+\.?[eE][-+]?\d+", value)
    return float(value) if is_number else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("a number is needed here")
    return numeric(value)


def _word(value: Any) -> str:
    if value is None or value is False:  # as YAML reads "null" and "no"
        return NONE
    return str(value).strip().lower().replace("_", "-")


def distinct(values: list[Any]) -> list[Any]:
    return [value for k, value in enumerate(values) if value not in values[:k]]


Listed = BeforeValidator(listed)
Many = Listed, AfterValidator(distinct), Field(min_length=1)
Word = BeforeValidator(_word)  # in any letter case, with _ for -
Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_number)]


class Section(BaseModel):
    """A mapping of a config, which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        return check_keys(given, list(cls.model_fields))


class Stop(Section):
    """A trial ends at whichever comes first."""

    seconds: Number = Field(default=2.5, gt=0)
    iterations: Count = Field(default=200, ge=1)
    error: Number = Field(default=1e-13, ge=0)


class Entry(BaseModel):
    """A bare name, or a mapping whose other keys are the parameters of a plug-in's function."""

    model_config = ConfigDict(frozen=True, extra="allow", coerce_numbers_to_str=True)
    __pydantic_extra__: dict[str, Annotated[JsonValue, BeforeValidator(numeric)]]
    kind: ClassVar[str]
    group: ClassVar[str]  # of its entry points
    built_in: ClassVar[tuple[str, ...]]

    name: str
    label: str | None = None
    gamma: Number | None = None  # in place of the config's `gammas`

    @model_validator(mode="before")
    @classmethod
    def _as_mapping(cls, given: Any) -> Any:
        """Built-in names are taken in any letter case. An SJLT with s = 8 is called sjlt:8."""
        given = dict(given) if isinstance(given, dict) else {"name": given}
        name = str(given.get("name", "")).strip()
        lowered = name.lower().replace("_", "-")
        if lowered.partition(":")[0] != "sjlt":
            return given | {"name": lowered if lowered in cls.built_in else name}
        s = lowered[5:].strip() or str(given.pop("s", 4))
        if not s.isdecimal() or int(s) < 1:
            raise InputError(f"an SJLT needs a whole number of nonzeros, as in sjlt:8, not {s!r}")
        return given | {"name": "sjlt" if int(s) == 4 else f"sjlt:{int(s)}"}

    @model_validator(mode="after")
    def _check_built_in(self) -> Self:
        if self.parameters and not self.is_plug_in:
            raise InputError(f"{self.name} takes no parameter {min(self.parameters)!r}")
        return self

    @model_serializer
    def _as_written(self) -> Any:
        """A list among the parameters is wrapped in another, or it would be read as a sweep."""
        given = {key: [value] if isinstance(value, list) else value for key, value in self}
        given = {key: value for key, value in given.items() if key in self.model_fields_set}
        if isinstance(stop := given.get("stop"), Stop):
            given["stop"] = stop.model_dump(exclude_unset=True)
        return given if len(given) > 1 else self.name

    @property
    def parameters(self) -> dict[str, Any]:
        return self.model_extra or {}

    @property
    def key(self) -> str:
        """What the results call it."""
        return with_parameters(self.name, self.parameters)

    @property
    def is_plug_in(self) -> bool:
        return self.name not in (NONE, *self.built_in) and not self.name.startswith("sjlt:")


class SketchEntry(Entry):
    kind, group, built_in = "sketch", "ihsbench.sketches", (*FAMILIES, *TEXTBOOK)

    gamma: Number | None = Field(default=None, ge=1)


class MethodEntry(Entry):
    kind, group = "method", "ihsbench.methods"
    built_in = (*METHODS, ESTIMATOR, *PATHS, *RIVALS, BEST_RIVAL)

    stop: Stop | None = None  # The keys that it leaves out are the config's.
    sketched: bool | None = None  # whether a plug-in counts as sketching

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        if self.is_plug_in:
            return self
        if self.sketched is not None:
            raise InputError(f"'sketched' is for a plug-in. Remove it from {self.name}.")
        if self.gamma is not None and (self.name not in SKETCHED or self.gamma < 1):
            raise InputError(f"gamma must be at least 1, and is only for {sorted(SKETCHED)}")
        return self

    @property
    def is_rival(self) -> bool:
        return self.name in (*RIVALS, BEST_RIVAL)


class Series(NamedTuple):
    """A method with its sketch: what one curve of a figure shows."""

    method: MethodEntry
    sketch: SketchEntry
    gamma: float
    stop: Stop

    @property
    def plug_in(self) -> Entry | None:
        return next((entry for entry in (self.method, self.sketch) if entry.is_plug_in), None)
