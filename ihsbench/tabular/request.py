"""What to fit to a table: the flags of `ihsbench solve`, or the keywords of `fit`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ihsbench.config_files import read_mapping
from ihsbench.errors import InputError, flag, integer, unknown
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
MODEL_KEYS = {"constraints", "loss", "intercept", "scale"}
SPELLINGS = {"lam": "lambda", "lambda_": "lambda", "C": "c", "E": "e"}


@dataclass(frozen=True)
class Roles:
    """The columns that are not ordinary features, by name."""

    weights: str | None = None
    offset: str | None = None
    exposure: str | None = None
    groups: str | None = None
    unpenalised: tuple[str, ...] = ()

    @property
    def added(self) -> str | None:
        """The one that goes into η."""
        return self.offset or self.exposure

    def check_for(self, loss: Family) -> None:
        if self.offset and self.exposure:
            raise InputError("give --offset or --exposure, not both")
        if self.exposure and (loss.quadratic or loss.classifies):
            fault = f"--exposure needs a log link, which the {loss.name} loss lacks"
            remedy = "Add --loss poisson, gamma or tweedie:P, or use --offset."
            raise InputError(f"{fault}. {remedy}")

    def kept_in(self, reading: ReadOptions) -> ReadOptions:
        """Options that keep only some columns must keep these too."""
        needed = [name for name in (self.weights, self.added) if name and reading.keep]
        return replace(reading, keep=(*reading.keep, *needed))


@dataclass(frozen=True)
class Validation:
    cv: int  # folds
    shuffle: bool = False
    one_se: bool = False


@dataclass(frozen=True)
class Request:
    problem: ProblemSpec  # If it `chooses` λ, that is 1 here.
    spec: FitSpec
    reading: ReadOptions
    roles: Roles
    validation: Validation | None
    chooses: bool
    bounds: dict[str, pd.Series]  # those that were given by the names of the columns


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
    flags |= {key: endless[key] for key in bounds}
    weight = _weight_to_choose(flags) if "cv" in flags else None
    problem = problem_spec({**flags, weight: 1.0} if weight else flags)
    spec, roles = _fit_spec(problem, flags), _roles(_among(flags, own[0]))
    roles.check_for(spec.loss)
    reading = roles.kept_in(from_keywords(**_among(flags, READING_KEYS)))
    validation = _validation(flags, problem, bool(weight))
    return Request(problem, spec, reading, roles, validation, bool(weight), bounds)


def _among(flags: Flags, keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if key in keys}


def problem_spec(flags: Flags) -> ProblemSpec:
    """The problem that the flags state, with the file of `constraints` if there is one."""
    path = flags.get("constraints")
    try:
        filed = read_mapping(Path(path)) if path else {}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    keys = _among(flags, PROBLEM_KEYS)
    keys["kind"] = keys.pop("problem", None)
    spec = from_flags({key: np.asarray(value).tolist() for key, value in keys.items()}, filed)
    if flags.get("scale") and (spec.lower, spec.upper) != (None, None) and spec.kind != "box":
        raise InputError("--scale would change the meaning of the bounds. Leave one of them out.")
    if flags.get("scale") and not KINDS[spec.kind].scalable:
        raise InputError(
            f"--scale would change the meaning of a {spec.kind}, and the solver has no need of it"
        )
    return spec


def _weight_to_choose(flags: Flags) -> str | None:
    """The key of the penalty's first weight, unless that is given or there is no penalty."""
    kind = KINDS[kind_named(flags.get("problem", "least-squares"))]
    keys = kind.choices[0] if kind.needs else []
    is_open = {"lambda", "l1"} & set(keys) and not flags.keys() & set(keys)
    return keys[0] if is_open else None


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
    if "cv" not in flags:
        if shuffle or one_se or "groups" in flags:
            raise InputError("--shuffle, --groups and --one-se need folds. Add --cv 5.")
        return None
    if shuffle and "groups" in flags:
        raise InputError("give --shuffle or --groups, not both")
    if one_se and not chooses:
        raise InputError("--one-se chooses λ. Use --problem lasso or ridge, with no --lambda.")
    if problem.kind == "svm":
        raise InputError("an SVM is not cross-validated. Use --loss logistic, or leave out --cv.")
    return Validation(integer("cv", flags["cv"], 2), shuffle, one_se)
