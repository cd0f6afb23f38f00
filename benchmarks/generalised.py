"""Generalised linear models, through the estimators at their defaults, with an intercept."""

import gzip
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import expit, softmax
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

import ihsbench as ib
from benchmarks import adelie_race
from benchmarks.everyday import FRACTION, correlated, real_task
from benchmarks.peers import contenders, race
from benchmarks.timing import Call, Row, faster, medians, timed, within
from ihsbench.bench.experiments.rivals.data import Data
from ihsbench.bench.experiments.rivals.generalised import RIVALS, Model
from ihsbench.datasets.catalogue import UCI
from ihsbench.datasets.download import obtain
from ihsbench.estimators import SketchedGLM, SketchedLogisticRegression
from ihsbench.kernels.arrays import Array

COVTYPE = f"{UCI}/ml/machine-learning-databases/covtype/covtype.data.gz"
FREMTPL2 = "https://www.openml.org/data/get_csv/20649148/freMTPL2freq.arff"
FACTORS = ["Area", "VehPower", "VehAge", "DrivAge", "BonusMalus", "VehBrand", "VehGas", "Region"]
PATIENCE = 20.0  # seconds that any rival is waited for, unless twenty times our own time is less


@dataclass
class Task:
    """An ℓ1 penalty at a fraction of λ_max, or else a ridge."""

    X: Any
    y: Array
    loss: str = "logistic"
    fraction: float = 0.0
    ridge: float = 1.0
    offset: Array | None = None
    categories: pd.DataFrame | None = None

    @cached_property
    def model(self) -> Model:
        data = Data(self.X, self.y, intercept=True)
        l1 = self.fraction * np.abs(data.correlations(self.y)).max()
        return Model(data, self.loss, l1, 0.0 if l1 else self.ridge, self.offset, self.categories)

    @property
    def alpha(self) -> float:
        return (self.model.l1 + self.model.l2) / len(self.y)

    def ours(self, **options: Any) -> Any:
        options["l1_ratio"] = float(self.fraction > 0)
        if self.loss == "poisson":
            return SketchedGLM(alpha=self.alpha, **options).fit(self.X, self.y, offset=self.offset)
        C = 1 / (self.model.l1 + self.model.l2)
        return SketchedLogisticRegression(C, **options).fit(self.X, self.y)

    def _eta(self, x: Array) -> Array:
        return self.X @ x[:-1] + x[-1] + (0.0 if self.offset is None else self.offset)

    @cached_property
    def first(self) -> tuple[Any, float]:
        """Our first fit, and its time."""
        _, began = self.model, time.perf_counter()
        return self.ours(), time.perf_counter() - began

    @cached_property
    def best(self) -> Array:
        """Our η. That the rivals' answers approach it is the check."""
        model = self.first[0]
        return self._eta(
            np.column_stack([np.atleast_2d(model.coef_), model.intercept_]).T.squeeze()
        )

    def error(self, x: Array) -> float:
        """As `tol` has it: the root-mean-square error of η, weighted by ℓ″."""
        miss = self._eta(x) - self.best
        if self.loss == "multinomial":
            p = softmax(self.best, axis=1)
            miss -= (p * miss).sum(axis=1, keepdims=True)
            return float(np.sqrt(np.sum(p * miss**2) / np.sum(p * (1 - p))))
        weights = (
            np.exp(self.best) if self.loss == "poisson" else expit(self.best) * expit(-self.best)
        )
        return float(np.sqrt(np.average(miss**2, weights=weights)))

    def rivals(self, budget: float) -> dict[str, Call]:
        _ = self.best  # before any child needs it
        if self.fraction:  # skglm compiles at its first call.
            top = self.model._replace(data=Data(self.X[::100], self.y[::100], True))
            for _, solve in RIVALS["skglm"](top):
                solve(1e-2)
        forms = (
            (f"{name}: {form}", solve)
            for name in RIVALS
            for form, solve in RIVALS[name](self.model)
        )
        return contenders(forms, self.error, budget=budget)


def _table(name: str, file: str, url: str, **options: Any) -> pd.DataFrame:
    def read(path: Path) -> pd.DataFrame:
        is_packed = path.read_bytes()[:2] == gzip.compress(b"")[:2]
        return pd.read_csv(path, compression="gzip" if is_packed else None, **options)

    return obtain(name, file, [url], read)


@cache
def _covtype() -> tuple[Array, Array]:
    """J. Blackard's Covertype, through UCI: its second class against the rest."""
    table = _table("covtype", "covtype.data.gz", COVTYPE, header=None).to_numpy(float)
    X = np.ascontiguousarray(table[:, :-1])
    X[:, :10] = scale(X[:, :10])
    return X, 1.0 * (table[:, -1] == 2)


def task_named(name: str, fraction: float = 0.0) -> Task:
    if name == "fremtpl2":  # C. Dutang and A. Charpentier's motor claims
        table = _table(name, "freMTPL2freq.csv.gz", FREMTPL2)
        frame = table[FACTORS].astype("category")
        blocks = [sp.eye_array(c.nunique(), format="csr")[c.cat.codes] for _, c in frame.items()]
        X, offset = sp.hstack(blocks, format="csr"), np.log(table.Exposure.to_numpy())
        return Task(X, table.ClaimNb.to_numpy(float), "poisson", offset=offset, categories=frame)
    if name == "covtype":
        return Task(*_covtype(), fraction=fraction)
    if name == "covtype-kernel":
        X, y = _covtype()
        rows = np.random.default_rng(0).choice(len(y), 200_000, replace=False)
        X = scale(X)[rows]
        return Task(rbf_kernel(X, X[:1000], gamma=1 / 32), y[rows])
    real = real_task(name)
    if name == "fashion-mnist":
        return Task(real.X, 1.0 * np.isin(real.y, (0, 2, 4, 6)), fraction=fraction)
    return Task(real.X, 1.0 * (real.y > (15 if name == "flights" else 0)), fraction=fraction)


def _row(work: str, task: Task, target: float) -> Row:
    """A slow rival is waited for only until the target is met."""
    ours, rival, theirs = _race(task, enough=1.1 * target)
    row = faster(work, ours, rival or "no rival got there in this time", theirs, target)
    return row if rival else replace(row, measured=f"over {row.measured}")


def _race(task: Task, enough: float = 20.0) -> tuple[float, str, float]:
    """Our time, and the quickest rival's name and time: no name and a lower bound if none ends."""
    first = task.first[1]
    ours = first if first > PATIENCE else medians({"ours": task.ours}, seconds=0)["ours"]
    budget = max(enough * ours, min(20 * ours, PATIENCE))
    theirs = task.rivals(budget)
    has_adelie = task.fraction and task.loss == "logistic"
    patience = min(map(timed, theirs.values()), default=budget) if has_adelie else 0.0
    with (
        adelie_race.best_form(task, "binomial", patience)
        if has_adelie
        else nullcontext({}) as adelie
    ):
        return race(task.ours, theirs | adelie) if theirs | adelie else (ours, "", budget)


def ridge() -> Iterator[Row]:
    targets = {"w8a": 8, "blog": 3, "covtype": 6, "fremtpl2": 3, "fashion-mnist": 8}
    for name, target in targets.items():
        task = task_named(name)
        yield _row(f"{name}, {task.loss}, ridge 1", task, target)


def sparse() -> Iterator[Row]:
    for name, target in {"news20": 2, "flights": 4, "covtype": 3, "fashion-mnist": 6}.items():
        yield _row(f"{name}, logistic, ℓ1 at {FRACTION} λ_max", task_named(name, FRACTION), target)


def kernel() -> Iterator[Row]:
    yield _row("covtype-kernel, logistic, ridge 1", task_named("covtype-kernel"), 15)


def classes() -> Iterator[Row]:
    task = Task(*ib.load("fashion-mnist"), "multinomial")
    yield _row("fashion-mnist, ten classes, ridge 1", task, 4)


def sketching() -> Iterator[Row]:
    lasso = real_task("fashion-mnist")
    times = medians({"auto": lasso.ours, "exact": partial(lasso.ours, method="exact")}, 5)
    work = "auto (a working set in a sketch), fashion-mnist, LASSO"
    yield faster(work, times["auto"], "our exact method", times["exact"], 1)
    for name in ("fashion-mnist", "covtype-kernel"):
        task = task_named(name)
        times = medians({"auto": task.ours, "exact": partial(task.ours, method="exact")}, 0)
        work = f"auto ({task.ours().results_[0].method}), {name}, logistic"
        yield faster(work, times["auto"], "our exact method", times["exact"], 1.5)


def _synthetic(n: int, d: int, share: float = 0.5, **options: float) -> Task:
    """`share` of the rows are in the second class."""
    X, y = correlated(n, d)
    noisy = 2 * scale(y) + np.random.default_rng(0).logistic(size=n)
    return Task(X, 1.0 * (noisy > np.quantile(noisy, 1 - share)), **options)


def cliffs() -> Iterator[Row]:
    shapes = [(300, 10), (5000, 50), (1_000_000, 5), (100_000, 200), (5000, 1000)]
    cases = {f"{n} × {d}, ridge 1": partial(_synthetic, n, d) for n, d in shapes}
    for key, values in {"share": [0.002], "ridge": [1e-4, 1e5], "fraction": [0.5, 1e-3]}.items():
        cases |= {
            f"50000 × 100, {key} {v:g}": partial(_synthetic, 50_000, 100, **{key: v})
            for v in values
        }
    for name, make in cases.items():
        yield within(f"logistic, synthetic {name}", *_race(make()), 1.5)
    small, big = (_synthetic(n, 100).ours for n in (100_000, 1_000_000))
    times = medians({"small": small, "big": big}, 0)
    yield within(
        "logistic, synthetic 1000000 × 100", times["big"], "a tenth of the rows", times["small"], 12
    )
    task = _synthetic(4000, 8)
    rival = partial(LinearSVC(fit_intercept=False, dual=False, tol=1e-8).fit, task.X, task.y)
    times = medians({"ours": partial(ib.svm, task.X, task.y), "rival": rival}, 1)
    yield within("SVM, synthetic 4000 × 8", times["ours"], "`LinearSVC`", times["rival"], 1.5)
