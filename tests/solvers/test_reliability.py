import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hard_problems import awkward, conditioned
from oracle import true_error
from scipy import linalg

import ihsbench as ib
from ihsbench.datasets.prepare import power_of_two_rows, unit_variance
from ihsbench.datasets.sources import find
from ihsbench.sketches import FAMILIES

ITERATIVE = ["auto", "ihs", "ihs-safe", "ihs-fixed"]
quiet = pytest.mark.filterwarnings("ignore::ihsbench.ConvergenceWarning")


def error(A, x, best):
    return np.linalg.norm(A @ (x - best)) / np.linalg.norm(A @ best)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("seed", [141, 634, 2881])
def test_a_wild_guess_at_the_free_variables_is_not_followed(seed, storage):
    """On nearly dependent columns it reached 1e20, and the pivots from there ended at zero."""
    A, b, problem, stated, _ = awkward(seed)
    assert true_error(A, b, stated)(ib.solve(storage(A), b, problem, tol=1e-6).x) <= 1e-5


@quiet
def test_converged_is_never_claimed_falsely():
    """Over shape, rank, scale and condition number. The last seeds each exposed a fault."""
    statuses = []
    for seed in [*range(200), 578, 709, 716, 749, 786, 899, 1084, 1164, 1419, 1789, 3996]:
        A, b, problem, stated, about = awkward(seed)
        measure, rng = true_error(A, b, stated), np.random.default_rng(seed)
        for method in ITERATIVE:
            tol, options = rng.choice([1e-3, 1e-6, 1e-10, 1e-12]), {}
            if method != "auto":
                gamma = rng.choice([2, 5, 10] if method != "ihs" else [10, 20])
                options = {"sketch": rng.choice(list(FAMILIES)), "gamma": gamma}
            result = ib.solve(
                sp.csr_array(A) if seed % 3 == 0 else A,
                b,
                problem,
                method=method,
                tol=tol,
                seed=seed,
                **options,
            )
            assert result.status != "converged" or measure(result.x) <= 10 * tol, (
                seed,
                about,
                method,
                options,
                tol,
            )
            statuses.append(result.status)
    assert statuses.count("converged") > 0.95 * len(statuses)


@pytest.mark.parametrize("name", ["w4a", "w6a", "w8a", "abtaha"])
def test_the_safe_methods_always_get_there_on_real_data(real, name):
    scaled = unit_variance(find(name).load())
    for trial in range(2):
        rows = power_of_two_rows(len(scaled.b), trial)
        data = replace(scaled, A=scaled.A[rows], b=scaled.b[rows])
        best = ib.solve(data.A, data.b, ib.L1(5.0), method="exact", tol=1e-13).x
        for method in ("ihs-safe", "ihs-fixed"):
            for gamma in (2, 5, 10):
                result = ib.solve(
                    data.A, data.b, ib.L1(5.0), method=method, gamma=gamma, seed=trial, tol=5e-11
                )
                assert error(data.A, result.x, best) <= 1e-10


@pytest.mark.parametrize("method", ["ihs-safe", "ihs-fixed"])
@pytest.mark.parametrize("gamma", [2, 5, 10])
def test_rows_of_leverage_one(method, gamma):
    A, b = sp.eye_array(4000, 80, format="csr"), np.random.default_rng(0).standard_normal(4000)
    for seed in range(10):
        result = ib.solve(
            A, b, method=method, sketch="countsketch", gamma=gamma, seed=seed, tol=5e-11
        )
        assert error(A, result.x, b[:80]) <= 1e-10
        assert method == "ihs-safe" or result.m == 0 or result.m >= 80 * gamma


def test_the_fixed_sketch_grows_when_progress_is_poor():
    A, b = ib.load("gaussian:n=20000,d=100")
    assert ib.solve(A, b, method="ihs-fixed", gamma=1).m > 100
    assert ib.solve(A, b, method="ihs-fixed", gamma=8).m == 800


@quiet
@pytest.mark.parametrize("method", ["auto", "ihs-fixed"])
@pytest.mark.parametrize("n", [1000, 8000])
@pytest.mark.parametrize("residual", [0, 1e-10, 1e-6, 1e-2])
def test_forward_error_is_that_of_qr(method, n, residual):
    """Either error can be small by luck, so the worst of three are compared."""
    by_qr, ours = [], []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        U, V = (np.linalg.qr(rng.standard_normal(shape))[0] for shape in ((n, 41), (40, 40)))
        A, x = U[:, :40] * np.geomspace(1, 1e-10, 40) @ V.T, rng.standard_normal(40)
        b, (Q, R) = A @ x + residual * U[:, 40], linalg.qr(A, mode="economic")
        by_qr.append(np.linalg.norm(linalg.solve_triangular(R, Q.T @ b) - x))
        ours.append(np.linalg.norm(ib.solve(A, b, method=method).x - x))
    assert max(ours) <= 10 * max(by_qr)


@pytest.mark.parametrize("name", ["Longley", "Norris"])
def test_nists_certified_digits(samples, name):
    lines = (samples / f"{name}.dat").read_text().splitlines()
    certified = [
        float(line.split()[1])
        for line in lines[30:50]
        if line.strip()[:2] in [f"B{k}" for k in range(9)]
    ]
    table = np.loadtxt(lines[60:])
    np.testing.assert_allclose(
        ib.solve(np.c_[np.ones(len(table)), table[:, 1:]], table[:, 0]).x, certified, rtol=1e-9
    )


def edge_cases():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((120, 6)), rng.standard_normal(120)
    return {
        "empty and duplicate columns": (np.c_[A, A[:, :2], 0 * b], b, ib.L1(1.0)),
        "dependent columns": (np.c_[A, A[:, :2], 0 * b], b, None),
        "b = 0": (A, 0 * b, ib.L1(1.0)),
        "A = 0": (0 * A, b, None),
        "at lambda max": (A, b, ib.L1(np.abs(A.T @ b).max())),
        "above lambda max": (A, b, ib.L1(1e6)),
        "tiny lambda": (A, b, ib.L1(1e-14)),
        "d = 1": (A[:, :1], b, ib.L1(0.1)),
        "m above n": (A[:20], b[:20], ib.L1(0.1)),
        "n < d": (A[:4], b[:4], ib.L1(0.01)),
        "n < d, tiny lambda": (A[:4], b[:4], ib.L1(1e-12)),
        "n < d, least squares": (A[:4], b[:4], None),
        "column scales": (A * np.geomspace(1e-4, 1e4, 6), b, ib.L1(1e-4)),
        "small": (A * 1e-8, b * 1e-8, ib.L1(1e-16)),
        "large": (A * 1e8, b * 1e8, ib.L1(1e16)),
    }


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("case", edge_cases())
def test_edge_cases(case, method):
    A, b, problem = edge_cases()[case]
    result = ib.solve(A, b, problem, method=method, gamma=20 if method == "ihs" else None)
    assert true_error(A, b, problem)(result.x) <= 1e-9


@pytest.mark.parametrize("method", ITERATIVE)
def test_stopping_ignores_scale(method):
    A, b = ib.load("gaussian:n=3000,d=20")
    runs = [
        ib.solve(A * s, b * t, ib.L1(50 * s * t), method=method)
        for s, t in ((1, 1), (1e-8, 1e8), (1e8, 1e-8))
    ]
    assert len({result.iterations for result in runs}) == 1


def test_the_rate_is_the_theorys():
    """A Gaussian sketch shrinks the squared error by 1 − 2/(1 − ρ) + 1/(1 − ρ)³, for ρ = d/m."""
    A, b = ib.load("gaussian:n=4000,d=60")
    trace = ib.solve(A, b, method="ihs", sketch="gaussian", gamma=10).trace
    rate = (trace[-1].error_estimate / trace[2].error_estimate) ** (1 / (len(trace) - 3))
    assert rate == pytest.approx(np.sqrt(1 - 2 / 0.9 + 1 / 0.9**3), rel=0.12)


def test_ihs_is_the_papers_iteration():
    from ihsbench.matrices.api import as_matrix
    from ihsbench.sketches.stream import derive

    A, b = ib.load("gaussian:n=2000,d=10")
    x = np.zeros(10)
    for k in (1, 2, 3):
        SA = FAMILIES["countsketch"](50, 2000, derive(4, k)).apply(as_matrix(A))
        x += np.linalg.solve(SA.T @ SA, A.T @ (b - A @ x))
    with pytest.warns(
        ib.ConvergenceWarning, match=r"'max_iter' after iteration 3.*error of \d.*tol=1e-10"
    ):
        np.testing.assert_allclose(
            ib.solve(A, b, method="ihs", gamma=5, seed=4, max_iter=3).x, x, atol=1e-8
        )


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"method": "ihs", "gamma": 1.5}, "diverged"),
        ({"method": "ihs", "gamma": 1.5, "max_iter": 10}, "diverged"),
        ({"method": "ihs", "time_limit": 1e-9}, "time_limit"),
        ({"tol": 1e-30}, "stalled"),
        ({"method": "ihs-fixed", "tol": 0}, "stalled"),
    ],
)
def test_other_endings_warn(options, status):
    A, b = ib.load("gaussian:n=2000,d=30")
    with pytest.warns(ib.ConvergenceWarning, match=status) as caught:
        result = ib.solve(A, b, ib.L1(1.0), **options)
    assert (
        result.status == status and np.isfinite(result.x).all() and caught[0].filename == __file__
    )
    assert [record.iteration for record in result.trace] == list(range(result.iterations + 1))


@pytest.mark.parametrize("method", ITERATIVE)
def test_warm_starts(method):
    A, b = ib.load("gaussian:n=2000,d=30")
    x = ib.solve(A, b, ib.Simplex(), tol=1e-13).x
    assert ib.solve(A, b, ib.Simplex(), method=method, x0=x).iterations == 1
    np.testing.assert_allclose(
        ib.solve(A, b, ib.Simplex(), method=method, x0=np.full(30, -9.0)).x, x, atol=1e-9
    )


def test_auto_says_what_it_picked_and_why():
    rng = np.random.default_rng(0)
    for A, method, reason in [
        (
            sp.random_array((20000, 100), density=0.02, format="csr", rng=0),
            "exact",
            "sparse 20,000 × 100",
        ),
        (
            np.tile(rng.standard_normal((20000, 1200), np.float32), (6, 1)),
            "ihs-fixed",
            "dense 120,000 × 1,200",
        ),
        (conditioned(rng, 300, 10, 1e9), "exact", "ill-conditioned"),
        (conditioned(rng, 20000, 100, 1e9), "ihs-fixed", "ill-conditioned"),
    ]:
        result = ib.solve(A, A @ np.ones(A.shape[1], A.dtype), tol=1e-4)
        assert (
            result.method == method
            and reason in result.reason
            and (result.m > 0) == (method != "exact")
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ihs_fixd"}, "Did you mean 'ihs-fixed'"),
        ({"sketch": "fft"}, "Allowed: countsketch"),
        ({"gamma": 0.5}, "gamma must be"),
        ({"tol": -1}, "tol must be"),
        ({"tol": np.nan}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"s": 2}, "means nothing"),
        ({"x0": [1.0]}, "x0 must have"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.solve(np.eye(2), np.ones(2), **options)


def test_a_sketch_is_not_silently_ignored():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ib.solve(np.eye(2), np.ones(2), method="exact", gamma=5)
    assert "no effect" in str(caught[0].message)
    assert ib.solve(np.eye(2), np.ones(2), sketch="srht").sketch == "srht"
