import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model, svm

import ihsbench as ib
from ihsbench.problems import KINDS
from ihsbench.sketches import FAMILIES
from ihsbench.solvers import METHODS

rng = np.random.default_rng(0)
A = rng.standard_normal((300, 3)) * [1, 10, 0.1] + 2
b = A @ [1, -0.2, 3] + 5 + rng.standard_normal(300)


@pytest.fixture
def answer(cli):
    pd.DataFrame(np.c_[A, b], columns=["age", "=1+1", "[bold]\x1b[2J", "y"]).to_csv(
        "d.csv", index=False
    )
    return lambda *words, file="d.csv": json.loads(cli("solve", file, "--json", *words).stdout)


def test_help_lists_everything_and_imports_nothing_heavy(cli):
    shown = "".join(cli("solve", "--help").stdout.split())
    assert all(name in shown for name in (*METHODS, *KINDS, *FAMILIES))
    heavy = {"numpy", "pandas", "rich"}
    code = f"import sys, ihsbench.cli; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        ("", None),
        ("--problem LASSO --lambda 50 --method ihs-safe --sketch sjlt --s 2", ib.L1(50)),
        (
            "--problem lasso --lambda-fraction 0.2 --positive",
            ib.L1(0.2, relative=True, positive=True),
        ),
        ("--problem ridge --lambda 50", ib.L2(50)),
        ("--problem elastic-net --l1 50 --l2 9", ib.ElasticNet(50, 9)),
        ("--problem l1-ball --radius 1", ib.L1Ball(1)),
        ("--problem l2-ball --radius 1", ib.L2Ball(1)),
        ("--problem box --lower -0.1 --upper 2", ib.Box(-0.1, 2)),
        ("--problem nnls", ib.Box(0)),
        ("--problem simplex", ib.Simplex()),
        ("--constraints p.json", ib.Polytope([[1, 1, 1]], [2])),
    ],
)
def test_every_problem(answer, words, problem):
    Path("p.json").write_text('{"kind": "polytope", "C": [1, 1, 1], "h": 2}')
    got = answer(*words.split(), "--no-intercept", "--no-scale")
    assert (got["n"], got["d"], got["status"], got["intercept"]) == (300, 3, "converged", None)
    np.testing.assert_allclose(got["x"], ib.solve(A, b, problem).x, atol=1e-8)


@pytest.mark.parametrize("file", ["d.csv", "d.npy"])
def test_intercept_and_scaling(answer, file):
    np.save("d.npy", np.c_[A, b])
    got = answer("--problem", "lasso", "--lambda", 30, "--intercept", "--scale", file=file)
    model = linear_model.Lasso(0.1, tol=1e-13).fit(A / A.std(0), b)
    np.testing.assert_allclose(
        [*got["x"], got["intercept"]], [*model.coef_ / A.std(0), model.intercept_]
    )


def test_svm(answer):
    np.savez("s.npz", X=A[:40], y=b[:40] > 12)
    got = answer("--problem", "svm", "--C", 0.3, "--intercept", "--scale", file="s.npz")
    model = svm.LinearSVC(C=0.3, tol=1e-12, dual=False)
    model.fit((A[:40] - A[:40].mean(0)) / A[:40].std(0), b[:40] > 12)
    w = model.coef_[0] / A[:40].std(0)
    np.testing.assert_allclose(
        [*got["x"], got["intercept"]],
        [*w, *model.intercept_ - w @ A[:40].mean(0)],
        atol=1e-6,
    )


def test_names_stay_text(answer, cli):
    out = cli("solve", "d.csv", "--out", "x.csv")
    assert (
        "column 'y', the last" in out.stderr
        and "[bold] [2J" in out.stdout
        and "converged" in out.stdout
    )
    written = pd.read_csv("x.csv")
    assert list(written.column[:3]) == ["(intercept)", "age", "'=1+1"]
    np.testing.assert_allclose(written.coefficient, np.linalg.lstsq(np.c_[np.ones(300), A], b)[0])
    cli("solve", "d.csv", "--out", "x.json")
    assert json.loads(Path("x.json").read_text())["columns"][1] == "=1+1"


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("d.csv --lambda 5", 2, "Add --problem lasso or ridge"),
        ("d.csv --problem lasso --lambda 1 --lambda-fraction 0.1", 2, "exactly one of lambda"),
        ("d.csv --problem polytope", 2, "--constraints"),
        ("d.csv --problem simplex --scale", 2, "--scale would change"),
        ("d.csv --method exact --gamma 5", 2, "draws no sketch"),
        ("d.csv --target aeg", 2, "Did you mean 'age'"),
        ("d.csv --out d.csv", 2, "would overwrite"),
        ("d.csv --out x.xlsx", 2, ".csv or .json"),
        ("d.csv --out d.csv/x.csv", 1, "Check the path"),
        ("nothing.csv", 2, "no file"),
        ("huge", 2, "2,000,000,000 columns"),
        ("huge --intercept --scale", 2, "GB of memory"),
        ("huge --problem svm", 2, "GB of memory"),
        ("d.csv --method ihs --max-iter 1", 1, "max_iter"),
        ("d.csv --method sketch-and-solve", 0, "cannot certify"),
    ],
)
def test_messages_and_exit_codes(answer, cli, words, code, message):
    Path("huge").write_text("1 1:1\n-1 2000000000:1\n")
    assert message in cli("solve", *words.split(), code=code).stderr


@pytest.mark.parametrize(
    ("name", "shape", "words"),
    [
        ("well1033.tar.gz", (1033, 320), ""),
        ("illc1033.mat", (1033, 320), ""),
        ("illc1033.mtx", (1033, 320), ""),
        ("YearPredictionMSD_excerpt.csv", (1176, 90), ""),
        ("abalone_scale", (4176, 8), ""),
        ("winequality-red.csv", (1599, 11), ""),
        ("openml/minus1_dataset.arff", (2, 20000), ""),
        ("abalone.arff", (4177, 10), ""),
        ("housing.csv", (20433, 13), "--target median_house_value"),
        ("openml/2_dataset.arff", (898, 5), "--target len --text drop"),
    ],
)
def test_other_peoples_files(samples, answer, name, shape, words):
    got = answer(*words.split(), file=samples / name)
    assert (got["n"], got["d"], got["status"]) == (*shape, "converged")


@pytest.mark.parametrize("words", ["--dataset gaussian:n=600,d=4", "--dataset d.csv --drop age"])
def test_sketch_error(answer, cli, words):
    assert "Frobenius" in cli("sketch-error", *words.split(), "--trials", 1).stdout
    rows = pd.read_csv("results/sketch-error/sketch_error.csv")
    assert (
        len(rows) == 20
        and set(rows.d) == {2 if "drop" in words else 4}
        and set(rows.gamma) == {1, 2, 4, 8, 10}
    )


def test_a_file_named_like_a_dataset(answer, cli):
    Path("d.csv").rename("digits")
    assert (
        "write ./digits" in cli("solve", "digits", code=2).stderr
        and answer(file="./digits")["n"] == 300
    )


def test_datasets_and_fetch(real, cli):
    assert "7,366 × 300" in cli("fetch", "w4a", "year", code=1).stdout
    lines = {line.split()[0]: line for line in cli("datasets").stdout.splitlines() if line.strip()}
    assert (
        "cached" in lines["w4a"]
        and "not fetched" in lines["year"]
        and "synthetic" in lines["year-like"]
    )


SLOW_SOLVE = """
import sys, numpy as np
from ihsbench.cli import main, waiting
from ihsbench.solvers import hessians
waiting.LOG_EVERY = 0.0
hessians.form_gram = lambda *_: np.linalg.svd(np.random.rand(6000, 6000))  # takes a minute
main(["solve", "digits", "--out", "fit.csv"])
"""


def test_a_long_solve_shows_progress_and_stops_at_ctrl_c():
    with subprocess.Popen([sys.executable, "-c", SLOW_SOLVE], stderr=-1, text=True) as process:
        assert any("solving" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait(10) == 1
        said = process.stderr.read()
    assert "Interrupted" in said and "Traceback" not in said and not Path("fit.csv").exists()


def test_a_libsvm_files_index_base_can_be_stated(cli):
    rows = "1 1:1 2:2\n2 1:3\n3 2:5\n"
    Path("plain.svm").write_text(rows)
    Path("stated.svm").write_text(f"# Column indices are zero-based\n{rows}")
    cli("convert", "stated.svm", "stated.ihs")
    for words, d in [
        (["plain.svm"], 2),
        (["plain.svm", "--index-base", "0"], 3),
        (["stated.svm"], 3),
        (["stated.ihs"], 3),
        (["stated.svm", "--index-base", "1"], 2),
    ]:
        assert json.loads(cli("solve", *words, "--json").stdout)["d"] == d
    Path("zero.svm").write_text("1 0:1 2:2\n")
    assert "--index-base 0" in cli("solve", "zero.svm", "--index-base", "1", code=2).stderr
