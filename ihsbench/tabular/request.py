"""What to fit to a table: the flags of `ihsbench solve`, or the keywords of `fit`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ihsbench.config_files import read_mapping
from ihsbench.errors import InputError, flag, integer, number, unknown
from ihsbench.losses.api import loss_named
from ihsbench.losses.family import Family
from ihsbench.models.fit import FitSpec
from ihsbench.problems import KINDS
from ihsbench.problems.spec import ProblemSpec, from_flags, kind_named
from ihsbench.solvers.settings import SKETCH_OPTIONS, settings_from
from ihsbench.tables.options import ReadOptions, as_names, from_keywords

Flags = Mapping[str, Any]
PROBLEM_KEYS = {"problem", *(key for kind in KINDS.values() for key in kind.keys)}
SOLVER_KEYS = {"method", "tol", "max_iter", "time_limit", *SKETCH_OPTIONS}
READING_KEYS = {option.name for option in fields(ReadOptions)}
MODEL_KEYS = {
    "constraints",
    "loss",
    "intercept",
    "scale",
    "l1_ratio",
    "event",
    "baseline",
    "robust",
}
SPELLINGS = {"lam": "lambda", "C": "c", "E": "e"}
PENALTIES = ("lasso", "ridge", "elastic-net")
L1_RATIO = 0.5


@dataclass(frozen=True)
class Roles:
    """The columns that are not ordinary features, by name."""

    weights: str | None = None
    offset: str | None = None
    exposure: str | None = None
    groups: str | None = None
    cluster: str | None = None
    unpenalised: tuple[str, ...] = ()

    @property
    def added(self) -> list[tuple[str, bool]]:
        """The columns that are added to the linear predictor, and whether each is an exposure."""
        pairs = (self.offset, False), (self.exposure, True)
        return [(name, is_exposure) for name, is_exposure in pairs if name]

    @property
    def numeric(self) -> list[str]:
        return list(filter(None, (self.weights, self.offset, self.exposure)))

    def check_for(self, loss: Family) -> None:
        if self.exposure and (loss.quadratic or loss.classifies):
            fault = f"--exposure needs a log link, which the {loss.name} loss lacks"
            remedy = "Add --loss poisson, gamma or tweedie:P, or use --offset."
            raise InputError(f"{fault}. {remedy}")

    def kept_in(self, reading: ReadOptions) -> ReadOptions:
        """The reading options, where any list of columns to keep now has these columns too."""
        return replace(reading, keep=(*reading.keep, *self.numeric)) if reading.keep else reading


@dataclass(frozen=True)
class Validation:
    cv: int | None  # folds, unless they are left to the default
    shuffle: bool
    one_se: bool


@dataclass(frozen=True)
class Request:
    flags: Flags  # those that were given
    problem: ProblemSpec  # with λ = 1 if that is to be chosen
    spec: FitSpec
    reading: ReadOptions
    roles: Roles
    validation: Validation | None
    chooses: bool  # whether cross-validation chooses λ
    bounds: dict[str, pd.Series]  # those that were given by the names of the columns
    l1_ratio: float | None  # of an elastic net whose two weights grow with λ
    baselines: dict[str, str]  # a level for each of some columns

    @property
    def is_robust(self) -> bool:
        return bool(self.flags.get("robust") or self.roles.cluster)

    @property
    def is_as_posed(self) -> bool:
        """Whether it is only a constraint, and so is solved with none of a table's defaults."""
        return KINDS[self.problem.kind].is_constraint

    @property
    def may_choose_loss(self) -> bool:
        return "loss" not in self.flags and self.problem.kind != "svm" and not self.is_as_posed

    def with_defaults(self, **defaults: Any) -> "Request":
        return request_from({**defaults, **self.flags})

    def for_a_table(self) -> "Request":
        """With a table's defaults: an intercept, text encoded, and gaps dropped or filled.

        Gaps are filled only under a penalty, since they would make standard errors too small.
        """
        if self.is_as_posed:
            return self
        is_penalised = self.problem.kind != "least-squares"
        missing = "mean" if is_penalised else "drop"
        return self.with_defaults(
            intercept=True, scale=is_penalised, text="encode", missing=missing
        )


def request_from(given: Flags) -> Request:
    """A flag that is None counts as left out."""
    flags = {SPELLINGS.get(key, key): value for key, value in given.items()}
    own = [{each.name for each in fields(part)} for part in (Roles, Validation)]
    allowed = set().union(PROBLEM_KEYS, SOLVER_KEYS, READING_KEYS, MODEL_KEYS, *own)
    for key in flags.keys() - allowed:
        raise unknown("option", key, sorted(allowed))
    flags = {key: value for key, value in flags.items() if value is not None}
    endless = {"lower": -np.inf, "upper": np.inf}
    bounds = {x: pd.Series(flags[x]) for x in endless if isinstance(flags.get(x), pd.Series | dict)}
    stated, chooses, ratio = _with_weights(flags | {key: endless[key] for key in bounds})
    problem = problem_spec(stated)
    spec, roles = _fit_spec(problem, flags), _roles(_among(flags, own[0]))
    roles.check_for(spec.loss)
    reading = roles.kept_in(from_keywords(**_among(flags, READING_KEYS)))
    validation, baselines = _validation(flags, problem, chooses), _baselines(flags)
    asks_for_errors = flag("robust", flags.get("robust")) or roles.cluster or baselines
    if asks_for_errors and problem.kind != "least-squares":
        fault = "--robust, --cluster and --baseline are for a fit with standard errors"
        raise InputError(f"{fault}, which {problem.kind} lacks. Leave out --problem, or them.")
    return Request(
        flags, problem, spec, reading, roles, validation, chooses, bounds, ratio, baselines
    )


def _among(flags: Flags, keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if key in keys}


def _from_file(flags: Flags) -> Flags:
    """The keys in the file that --constraints names, if it is given."""
    path = flags.get("constraints")
    try:
        return read_mapping(Path(path)) if path else {}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def problem_spec(flags: Flags) -> ProblemSpec:
    """The problem that the flags state."""
    keys = _among(flags, PROBLEM_KEYS)
    keys["kind"] = keys.pop("problem", None)
    spec = from_flags(
        {key: np.asarray(value).tolist() for key, value in keys.items()}, _from_file(flags)
    )
    if flags.get("scale") and not KINDS[spec.kind].scalable:
        raise InputError(
            f"--scale would change the meaning of a {spec.kind}, and the solver has no need of it"
        )
    return spec


def _with_weights(flags: dict[str, Any]) -> tuple[Flags, bool, float | None]:
    """The flags with a penalty's weights filled in, whether its λ is to be chosen, and any ratio.

    A λ that is to be chosen is 1 for now, and so is the λ_max of which a fraction is given.
    """
    filed = _from_file(flags)
    kind = kind_named(flags.get("problem") or filed.get("kind", "least-squares"))
    given = flags.keys() | filed.keys()
    chooses = kind in PENALTIES and not given & {"lambda", "lambda_fraction", "l1"}
    if kind != "elastic-net" or "l2" in given:
        if "l1_ratio" in flags:
            raise InputError("--l1-ratio is for --problem elastic-net, with no --l2")
        weight = "l1" if kind == "elastic-net" else "lambda"
        return flags | ({weight: 1.0} if chooses else {}), chooses, None
    ratio = number("l1_ratio", flags.get("l1_ratio", L1_RATIO), strict=True)
    if ratio > 1:
        raise InputError(f"l1_ratio must be above 0 and at most 1, not {ratio:g}")
    if "l1" not in given and (chooses or "lambda" in flags):
        flags["l1"] = ratio * number("lambda", flags.pop("lambda", 1.0))
    l1 = number("l1", {**filed, **flags}.get("l1", 1.0))
    return flags | {"l2": l1 * (1 - ratio) / ratio}, chooses, ratio


def _baselines(flags: Flags) -> dict[str, str]:
    """From a mapping, or from texts such as "town=Rye"."""
    given = flags.get("baseline", ())
    if isinstance(given, Mapping):
        return {str(column): str(level) for column, level in given.items()}
    if any("=" not in text for text in as_names(given)):
        raise InputError("write a baseline as COLUMN=LEVEL, such as town=Rye")
    return dict(text.split("=", 1) for text in as_names(given))


def _fit_spec(problem: ProblemSpec, flags: Flags) -> FitSpec:
    if str(flags.get("method")).lower() == "exact" and flags.keys() & {"sketch", "gamma", "s"}:
        raise InputError("the method 'exact' draws no sketch. Leave out --sketch, --gamma and --s.")
    settings, loss = settings_from(**_among(flags, SOLVER_KEYS)), flags.get("loss", "squared")
    intercept, scale = (flag(key, flags.get(key)) for key in ("intercept", "scale"))
    return FitSpec(problem.statement(), settings, intercept, scale, loss_named(loss))


def _roles(given: dict[str, Any]) -> Roles:
    unpenalised = as_names(given.pop("unpenalised", ()))
    for key, value in given.items():
        if not isinstance(value, str | int):
            raise InputError(f"{key} must be the name of a column. Put its values in the table.")
    return Roles(**{key: str(value) for key, value in given.items()}, unpenalised=unpenalised)


def _validation(flags: Flags, problem: ProblemSpec, chooses: bool) -> Validation | None:
    shuffle, one_se = (flag(key, flags.get(key)) for key in ("shuffle", "one_se"))
    if not (chooses or "cv" in flags):
        if shuffle or one_se or "groups" in flags:
            raise InputError("--shuffle, --groups and --one-se need folds. Add --cv 5.")
        return None
    if shuffle and "groups" in flags:
        raise InputError("give --shuffle or --groups, not both")
    if one_se and not chooses:
        raise InputError("--one-se chooses λ. Use --problem lasso or ridge, with no --lambda.")
    if problem.kind == "svm":
        raise InputError("an SVM is not cross-validated. Use --loss logistic, or leave out --cv.")
    folds = integer("cv", flags["cv"], 2) if "cv" in flags else None
    return Validation(folds, shuffle or flags.keys().isdisjoint({"shuffle", "groups"}), one_se)
