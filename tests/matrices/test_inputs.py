import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import ihsbench as ib
from ihsbench.kernels import threads
from ihsbench.matrices.dense import Dense

rng = np.random.default_rng(0)
A = (rng.random((300, 6)) < 0.4).astype(float)
b = rng.integers(-5, 5, 300).astype(float)


def wide_indices(X):
    X = sp.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def untidy(X):
    """Each row backwards, with every entry split in two."""
    X = sp.csr_array(X[:, ::-1])
    return sp.csr_matrix(
        (np.repeat(X.data, 2) / 2, np.repeat(5 - X.indices, 2), 2 * X.indptr), shape=X.shape
    )


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def snapshot(X):
    return X.to_csv() if isinstance(X, pd.DataFrame) else pickle.dumps(X)


FORMS = {
    **{
        f"{name}_{kind}": getattr(sp, f"{name}_{kind}")
        for name in ("csr", "csc", "coo", "bsr", "lil", "dok", "dia")
        for kind in ("array", "matrix")
    },
    "64-bit": wide_indices,
    "untidy": untidy,
    "untidy coo": lambda X: untidy(X).tocoo(),
    "sparse bool": lambda X: sp.csr_array(X.astype(bool)),
    "sparse float32": lambda X: sp.csc_array(X.astype(np.float32)),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(np.repeat(X, 2, 0), 2, 1)[::2, ::2],
    "every other row": lambda X: np.repeat(X, 2, 0)[::2],
    "backwards": lambda X: X[::-1].copy()[::-1],
    "read-only": read_only,
    **{
        name: lambda X, name=name: X.astype(name)
        for name in ("float32", "float16", ">f8", "int8", "uint64", "bool", "O")
    },
    "list": np.ndarray.tolist,
    "frame": pd.DataFrame,
    "mixed frame": lambda X: pd.DataFrame(X).astype({0: bool, 1: "Int64", 2: "float32"}),
    "sparse frame": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_answer_and_is_left_alone(form):
    X = FORMS[form](A)
    before = snapshot(X)
    for method in ("exact", "ihs-fixed"):
        np.testing.assert_allclose(
            ib.solve(X, b, method=method).x, np.linalg.lstsq(A, b)[0], atol=1e-9
        )
    assert snapshot(X) == before


@pytest.mark.parametrize(
    "target",
    [b[:, None], b.astype(int), list(b), pd.Series(b), pd.DataFrame(b), np.repeat(b, 2)[::2]],
)
def test_forms_of_b(target):
    np.testing.assert_allclose(ib.solve(A, target).x, np.linalg.lstsq(A, b)[0])


def test_repeated_small_integers_do_not_wrap_round():
    X = sp.coo_array((np.int8([100, 100]), ([0, 0], [0, 0])))
    assert ib.solve(X, [400.0]).x == pytest.approx(2)


def spoilt(X, where, value):
    X = X.copy()
    X[where] = value
    return X


def corrupt(form, part, where, value):
    X = form(A)
    getattr(X, part)[where] = value
    return X


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (spoilt(A, (7, 3), np.nan), b, "NaN at row 7, column 3"),
        (sp.csc_array(spoilt(A, (7, 3), -np.inf)), b, "infinity at row 7, column 3"),
        (pd.DataFrame(spoilt(A, (7, 3), np.nan)).astype("Int64"), b, "NaN at row 7"),
        (A, spoilt(b, 9, np.inf), "b holds infinity at position 9"),
        (A * 1e200, b, "overflow"),
        (A, b * 1e200, "overflow"),
        (A * 1e-200, b, "underflow"),
        (A, b * 1e-200, "underflow"),
        (A + 0j, b, "complex"),
        (sp.csr_array(A + 0j), b, "complex"),
        (A, b + 0j, "complex"),
        (A, b[1:], r"one value for each row of A \(300\)"),
        (A, np.c_[b, b], "one value for each row"),
        (A, None, "None"),
        (b, b, "two dimensions"),
        (A[:0], b[:0], "at least one row"),
        ([[1, 2], [3]], [1, 2], "rectangular"),
        (pd.DataFrame({"x": ["a", "b"]}), [1, 2], "real numbers"),
        (np.ma.masked_equal(A, 0), b, "masked"),
        (corrupt(sp.csr_array, "indices", 5, 6), b, "out of range"),
        (corrupt(sp.csr_array, "indices", 5, -1), b, "out of range"),
        (corrupt(sp.csr_array, "indptr", 5, 10**6), b, "out of range"),
        (corrupt(sp.csc_array, "indices", 5, 300), b, "out of range"),
        (corrupt(sp.coo_array, "row", 5, 10**8), b, "out of range"),
        (sp.csr_array((2, 2 * 10**9)), [1, 2], "GB of memory"),
    ],
)
def test_bad_data_is_refused(X, y, message):
    with pytest.raises(ib.InputError, match=message):
        ib.solve(X, y)


@pytest.fixture(params=["float64", "float32"])
def mapped(request):
    X, y = ib.load("gaussian:n=100000,d=40")
    np.save("A.npy", X.astype(request.param))
    return np.load("A.npy", mmap_mode="r"), y


@pytest.mark.parametrize("method", ["auto", "ihs", "ihs-safe", "ihs-fixed"])
def test_a_mapped_file_is_solved_without_a_copy(mapped, method):
    X, y = mapped
    with threads.limit(2):
        expected = ib.solve(np.array(X, float), y, ib.L1(5.0)).x
        ib.solve(X, y, ib.L1(5.0), method=method)
        tracemalloc.start()
        result = ib.solve(X, y, ib.L1(5.0), method=method)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    np.testing.assert_allclose(result.x, expected, atol=1e-9)
    assert peak < 3e6


@pytest.mark.filterwarnings("ignore::ihsbench.ConvergenceWarning")
@pytest.mark.parametrize(("method", "passes"), [("sketch-and-solve", 1), ("exact", 1)])
def test_passes_over_a_mapped_file(mapped, monkeypatch, method, passes):
    read, dense = [], Dense.stored
    monkeypatch.setattr(
        Dense,
        "stored",
        lambda self, lo, hi: read.append(self.streamed * (hi - lo)) or dense(self, lo, hi),
    )
    ib.solve(*mapped, ib.L1(5.0), method=method)
    assert sum(read) == passes * len(mapped[0])


@pytest.mark.parametrize("method", ["exact", "ihs", "sketch-and-solve"])
def test_nan_in_a_mapped_file_is_located(method):
    np.save("A.npy", spoilt(A, (7, 3), np.nan))
    with pytest.raises(ib.InputError, match="row 7, column 3"):
        ib.solve(np.load("A.npy", mmap_mode="r"), b, method=method)
