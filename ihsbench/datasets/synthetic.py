"""Problems that need no download. All but `digits` are synthetic, and their labels say so."""

from dataclasses import dataclass, fields

import numpy as np
import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset, tidy
from ihsbench.errors import InputError, integer, number, unknown
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory


@dataclass(frozen=True)
class Design:
    """The paper's Gaussian design, b = Ax* + ω. One coefficient of x* in five is standard normal, the rest zero."""

    n: int = 16384
    d: int = 50
    density: float = 1.0
    correlation: float = 0.0  # of neighbouring columns; columns k apart have its k-th power
    noise: float = 1.0  # the standard deviation of ω
    spikes: int = 0  # rows made 1000 times longer, which gives them a leverage near one
    classes: int = 0  # 2 keeps only the sign of b, for an SVM
    seed: int = 0

    def __post_init__(self) -> None:
        for name, low in (("n", 1), ("d", 1), ("spikes", 0), ("seed", 0)):
            integer(name, getattr(self, name), low)
        number("noise", self.noise)
        if number("density", self.density, strict=True) > 1 or number("correlation", self.correlation) >= 1:
            raise InputError("density must be at most 1, and correlation below 1")
        if self.spikes > self.n or self.classes not in (0, 2):
            raise InputError(f"spikes must be at most n ({self.n}), and classes must be 0 or 2")

    @classmethod
    def parse(cls, text: str) -> "Design":
        """From "n=1000,d=10"."""
        kinds, values = {f.name: f.type for f in fields(cls)}, {}
        for part in filter(str.strip, text.lower().split(",")):
            key, _, value = (word.strip() for word in part.partition("="))
            if key not in kinds:
                raise unknown("parameter of the Gaussian design", key, kinds)
            try:
                read = float(value)
            except ValueError:
                raise InputError(f"{key} of the Gaussian design must be a number, not {value!r}") from None
            values[key] = int(read) if kinds[key] is int and read.is_integer() else read
        return cls(**values)  # type: ignore[arg-type]

    def __str__(self) -> str:
        shown = (f.name for f in fields(self) if f.name in "nd" or getattr(self, f.name) != f.default)
        return "gaussian:" + ",".join(f"{name}={getattr(self, name)}" for name in shown)

    def build(self) -> Dataset:
        stored = self.n * (self.d * min(1, 4 * self.density) + 4)
        require_memory(stored, f"a design of {self.n:,} × {self.d:,}", "Make it smaller.")
        rng = np.random.default_rng(self.seed)
        A = self._dense(rng) if self.density == 1 else self._sparse(rng)
        if self.spikes:
            lengths = np.ones(self.n)
            lengths[rng.choice(self.n, self.spikes, replace=False)] = 1000.0
            A = tidy(sp.diags_array(lengths) @ A) if sp.issparse(A) else A * lengths[:, None]
        x = np.zeros(self.d)
        x[::5] = rng.standard_normal(len(x[::5]))
        b = A @ x + self.noise * rng.standard_normal(self.n)
        return Dataset(A, np.where(b > 0, 1.0, -1.0), "a sign") if self.classes else Dataset(A, b, "Ax* plus noise")

    def _dense(self, rng: np.random.Generator) -> Array:
        A, rho = rng.standard_normal((self.n, self.d)), self.correlation
        for lo in range(0, self.n if rho else 0, 4096):
            columns = A[lo : lo + 4096].T.copy()
            for j in range(1, self.d):
                columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
            A[lo : lo + 4096] = columns.T
        return A

    def _sparse(self, rng: np.random.Generator) -> sp.csr_array:
        """Each entry copies its left neighbour with a chance equal to the correlation, and is otherwise fresh."""
        rows, values, column = [], [], np.zeros(self.n)
        for j in range(self.d):
            fresh, chosen = np.zeros(self.n), rng.choice(self.n, rng.binomial(self.n, self.density), replace=False)
            fresh[chosen] = rng.standard_normal(len(chosen))
            column = np.where(rng.random(self.n) < self.correlation, column, fresh) if j and self.correlation else fresh
            rows.append(np.flatnonzero(column != 0))
            values.append(column[rows[-1]])
        starts = np.cumsum([0, *map(len, rows)])
        return tidy(sp.csc_array((np.concatenate(values), np.concatenate(rows), starts), shape=(self.n, self.d)))


def specular_like() -> Dataset:
    """Specular's shape and density, with a target of pure noise as in the paper."""
    A = Design(477976, 50, density=0.01).build().A
    return Dataset(A, np.random.default_rng(1).standard_normal(A.shape[0]), "standard normal noise")


def year_like() -> Dataset:
    """YearPredictionMSD's shape, with correlated columns and a target of the year's mean and spread."""
    made = Design(515345, 90, correlation=0.6, noise=8.0).build()
    return Dataset(made.A, 1998.4 + 10.9 * (made.b - made.b.mean()) / made.b.std(), "a made-up year")


def digits() -> Dataset:
    """scikit-learn's bundled copy of the UCI handwritten digits (Alpaydin and Kaynak)."""
    from sklearn.datasets import load_digits

    bunch = load_digits()
    return Dataset(np.ascontiguousarray(bunch.data), bunch.target.astype(float), "the digit", list(bunch.feature_names))
