"""Problems that need no download. Two come with scikit-learn, and the rest are synthetic."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError, integer, number, unknown
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.dataset import Dataset, tidy

SPIKE = 1000.0  # how many times longer a spiked row is
BLOCK = 4096  # rows that are given their correlation at once


@dataclass(frozen=True)
class Design:
    """The paper's Gaussian design, b = Ax* + ω.

    One coefficient of x* in five is standard normal, and the rest are zero.
    """

    n: int = 16384
    d: int = 50
    density: float = 1.0
    correlation: float = 0.0  # of neighbouring columns; columns k apart have its k-th power
    noise: float = 1.0  # the standard deviation of ω
    spikes: int = 0  # rows made 1000 times longer, which gives them a leverage near one
    classes: int = 0  # 2 keeps only the sign of b, for an SVM
    seed: int = 0
    condition: float = 1.0  # about the condition number, from columns that nearly repeat others

    def __post_init__(self) -> None:
        for name, low in (("n", 1), ("d", 1), ("spikes", 0), ("seed", 0)):
            integer(name, getattr(self, name), low)
        number("noise", self.noise)
        number("condition", self.condition, 1.0)
        density = number("density", self.density, strict=True)
        if density > 1 or number("correlation", self.correlation) >= 1:
            raise InputError("density must be at most 1, and correlation below 1")
        if self.spikes > self.n or self.classes not in (0, 2):
            raise InputError(f"spikes must be at most n ({self.n}), and classes must be 0 or 2")

    @classmethod
    def parse(cls, text: str) -> "Design":
        """From "n=1000,d=10"."""
        kinds = {field.name: field.type for field in fields(cls)}
        values: dict[str, Any] = {}
        for part in filter(str.strip, text.lower().split(",")):
            key, _, written = (word.strip() for word in part.partition("="))
            if key not in kinds:
                raise unknown("parameter of the Gaussian design", key, kinds)
            try:
                value = float(written)
            except ValueError:
                message = f"{key} of the Gaussian design must be a number, not {written!r}"
                raise InputError(message) from None
            values[key] = int(value) if kinds[key] is int and value.is_integer() else value
        return cls(**values)

    def __str__(self) -> str:
        """Its name as a dataset: n, d and whatever differs from the default."""
        parts = []
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in ("n", "d") or value != field.default:
                parts.append(f"{field.name}={_written(field.name, value)}")
        return "gaussian:" + ",".join(parts)

    def build(self) -> Dataset:
        """Draw A and b. The same design always gives the same values."""
        stored = self.n * (self.d * min(1, 4 * self.density) + 4)
        require_memory(stored, f"a design of {self.n:,} × {self.d:,}", "Make it smaller.")
        rng = np.random.default_rng(self.seed)
        A = self._dense(rng) if self.density == 1 else self._sparse(rng)
        if self.condition > 1:
            A = self._nearly_repeated(A)
        if self.spikes:
            lengths = np.ones(self.n)
            lengths[rng.choice(self.n, self.spikes, replace=False)] = SPIKE
            A = tidy(sp.diags_array(lengths) @ A) if sp.issparse(A) else A * lengths[:, None]
        x = np.zeros(self.d)
        x[::5] = rng.standard_normal(len(x[::5]))
        b = A @ x + self.noise * rng.standard_normal(self.n)
        if self.classes:
            return Dataset(A, np.where(b > 0, 1.0, -1.0), "a sign")
        return Dataset(A, b, "Ax* plus noise")

    def _nearly_repeated(self, A: Any) -> Any:
        """Every second column becomes its left neighbour, plus an ever smaller share of itself."""
        pairs = self.d // 2
        shares, copies = np.ones(self.d), np.zeros(max(self.d - 1, 0))
        shares[1::2] = np.geomspace(2 / self.condition, 1, pairs)
        copies[::2] = 1.0
        mixed = A @ sp.diags_array([shares, copies], offsets=[0, 1], format="csr")
        return tidy(mixed) if sp.issparse(mixed) else np.ascontiguousarray(mixed)

    def _dense(self, rng: np.random.Generator) -> Array:
        """Each column is ρ times its left neighbour, plus fresh noise up to unit variance."""
        A = rng.standard_normal((self.n, self.d))
        rho = self.correlation
        if not rho:
            return A
        for start in range(0, self.n, BLOCK):
            columns = A[start : start + BLOCK].T.copy()
            for j in range(1, self.d):
                columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
            A[start : start + BLOCK] = columns.T
        return A

    def _sparse(self, rng: np.random.Generator) -> sp.csr_array:
        """Each entry copies its left neighbour with a chance of ρ, and is otherwise fresh."""
        rows, values = [], []
        previous = None
        for _ in range(self.d):
            column = self._sparse_column(rng)
            if previous is not None and self.correlation:
                copied = rng.random(self.n) < self.correlation
                column = np.where(copied, previous, column)
            nonzero = np.flatnonzero(column != 0)
            rows.append(nonzero)
            values.append(column[nonzero])
            previous = column
        starts = np.cumsum([0, *map(len, rows)])
        arrays = np.concatenate(values), np.concatenate(rows), starts
        return tidy(sp.csc_array(arrays, shape=(self.n, self.d)))

    def _sparse_column(self, rng: np.random.Generator) -> Array:
        """Each entry is standard normal with a chance equal to the density, and otherwise zero."""
        count = rng.binomial(self.n, self.density)
        chosen = rng.choice(self.n, count, replace=False)
        column = np.zeros(self.n)
        column[chosen] = rng.standard_normal(count)
        return column


def _written(name: str, value: float) -> str:
    """Exactly, and a round condition number as in 1e+05."""
    is_round = name == "condition" and value >= 1000 and float(f"{value:.0e}") == value
    return f"{value:.0e}" if is_round else str(value)


def specular_like() -> Dataset:
    """Specular's shape and density, with a target of pure noise as in the paper."""
    A = Design(477976, 50, density=0.01).build().A
    b = np.random.default_rng(1).standard_normal(A.shape[0])
    return Dataset(A, b, "standard normal noise")


def year_like() -> Dataset:
    """YearPredictionMSD's shape, with correlated columns, and the years' mean and spread in b."""
    made = Design(515345, 90, correlation=0.6, noise=8.0).build()
    years = 1998.4 + 10.9 * (made.b - made.b.mean()) / made.b.std()
    return Dataset(made.A, years, "a made-up year")


def breast_cancer() -> Dataset:
    """scikit-learn's bundled copy of the Wisconsin data (Wolberg, Street and Mangasarian)."""
    from sklearn.datasets import load_breast_cancer

    bunch = load_breast_cancer()
    A, names = np.ascontiguousarray(bunch.data), bunch.feature_names.tolist()
    return Dataset(A, bunch.target.astype(float), "whether the tumour is benign", names)


def digits() -> Dataset:
    """scikit-learn's bundled copy of the UCI handwritten digits (Alpaydin and Kaynak)."""
    from sklearn.datasets import load_digits

    bunch = load_digits()
    A = np.ascontiguousarray(bunch.data)
    return Dataset(A, bunch.target.astype(float), "the digit", list(bunch.feature_names))
