"""The studies on real data, against the paper's figures, closed forms and a NumPy prototype."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import ihsbench as ib
from ihsbench.cli import main


def run(**config):
    Path("c.json").write_text(json.dumps({"sketches": "countsketch", **config}))
    done = CliRunner().invoke(main, ["run", "c.json", "--out", "out"])
    assert done.exit_code == 0, done.output
    return ib.read_results("out")


@pytest.mark.parametrize(
    ("dataset", "scale", "method", "expected"),
    [
        ("w8a", "unit-variance", "ihs", {5: (43, 45), 10: (22, 23)}),
        ("w8a", "none", "ihs", {5: (34, 35), 10: (20, 20)}),
        ("w4a", "unit-variance", "ihs", {10: (21, 49)}),
        ("abtaha", "unit-variance", "ihs", {5: (16, 17), 10: (12, 13)}),
        ("w8a", "unit-variance", "ihs-safe", {5: (28, 28), 10: (19, 20)}),
        # Sooner than the prototype, once it averages sketches:
        ("w8a", "unit-variance", "ihs-safe", {2: (40, 67)}),
        ("abtaha", "unit-variance", "ihs-safe", {2: (22, 23), 5: (15, 16), 10: (12, 12)}),
    ],
)
def test_iteration_counts(real, dataset, scale, method, expected):
    stop = {"seconds": 60, "error": 1e-10}
    rows = run(
        datasets=dataset, scale=scale, methods=method, gammas=list(expected), trials=3, stop=stop
    )
    steps = rows.groupby(["gamma", "trial"]).iteration.max()
    for gamma, count in steps.groupby("gamma").median().items():
        assert expected[gamma][0] - 1 <= count <= expected[gamma][1] + 1


def test_countsketch_reaches_1e_12_in_every_trial(real):
    rows = run(datasets=["w8a", "abtaha"], gammas=10, stop={"seconds": 60, "error": 1e-12})
    assert (rows.error <= 1e-12).sum() == 20 and set(rows.n) == {32768}


def test_gamma_2_diverges(real):
    assert set(
        run(datasets="w8a", gammas=2, trials=1, stop={"iterations": 20, "seconds": 60}).status
    ) == {"diverged"}


def test_figure_2(real):
    A, _ = ib.load("w8a")
    G, rows4 = (A.T @ A).toarray(), np.sum(np.asarray(A.power(2).sum(axis=1)) ** 2)
    paper = {
        "countsketch": [0.250, 0.121],
        "sjlt": [0.267, 0.117],
        "srht": [0.236, 0.114],
        "gaussian": [0.265, 0.123],
    }
    options = {"experiment": "sketch-error", "scale": "none", "gammas": [1, 4], "trials": 15}
    rows = run(datasets="w8a", sketches=list(paper), **options)
    for (sketch, gamma), errors in rows.groupby(["sketch", "gamma"]).frobenius_error:
        expected = np.sum(G**2) + np.trace(G) ** 2 - 2 * rows4 * (sketch in ("countsketch", "sjlt"))
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(
            np.sqrt(expected / (300 * gamma) / np.sum(G**2)), rel=0.15
        )
        assert errors.mean() == pytest.approx(paper[sketch][int(gamma > 1)], rel=0.2)


def test_the_theorems_bound_holds_and_is_sharp():
    options = {"experiment": "theorem", "gammas": 20, "trials": 2, "stop": {"error": 1e-9}}
    rows = run(
        datasets="gaussian:n=4096,d=40",
        problem=["least-squares", {"lambda": 50}],
        **options,
    )
    ratios = rows.contraction / (rows.z2 / rows.z1)
    assert ratios.max() <= 1 and ratios[rows.problem == "least-squares"].min() > 0.4
    # Marchenko and Pastur's edge
    assert rows.distortion.median() == pytest.approx((1 + 20**-0.5) ** 2 - 1, rel=0.15)
