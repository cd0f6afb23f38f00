import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up import finishes, results

from ihsbench.bench.experiments import bundled, provenance, rivals, textbook
from ihsbench.bench.experiments.record import DatasetRecord
from ihsbench.bench.studies import crossover, race
from ihsbench.bench.studies.results import Results
from ihsbench.cli.experiments import QUICK_RACE
from ihsbench.datasets.sources import SYNTHETIC

pytestmark = pytest.mark.usefixtures("hurried", "undrawn")


@pytest.mark.parametrize(
    ("words", "others"),
    [
        ("digits --problem lasso --lambda-fraction 0.1 --intercept --scale", {"sklearn", "skglm"}),
        ("gaussian:n=3000,d=20,density=0.2 --intercept", {"lstsq", "lsmr", "cholesky", "cg"}),
        (
            "gaussian:n=3000,d=9,classes=2 --loss logistic --problem ridge --lambda 1 --intercept",
            {"sklearn", "glum", "newton"},
        ),
    ],
)
def test_a_race_ranks_advises_and_reports(cli, words, others, monkeypatch):
    monkeypatch.setitem(QUICK_RACE, "trials", 1)
    out = cli("race", *words.split(), "--out", "race").stdout
    assert max(map(len, out.splitlines())) <= 80 and "Sketching" in out
    assert any(cause in " ".join(out.split()) for cause in ("of its time", "alone take"))
    assert "Timed on" in out and "left out" not in out
    last = pd.read_csv("race/trace.csv").groupby("method").last()
    assert others | {"auto", "ihs"} <= set(last.index[last.status == "converged"])
    first = next(line for line in out.splitlines() if " 1× " in line)
    assert first.split()[0] == last[last.status == "converged"].seconds.idxmin()
    page = Path("race/report.html").read_text(encoding="utf-8")
    assert "Which method to use" in page
    assert """Among the methods of <a href="#run-1">race</a></h3>\n<ul><li>Sketching""" in page
    assert page.index("Which method to use") < page.index("no verdict on it")


def test_a_race_names_what_is_wrong(cli):
    Path("t.csv").write_text("x,y\n1,good\n2,bad\n3,good\n", encoding="utf-8")
    said = " ".join(cli("race", "t.csv", "--loss", "poisson", code=2).stderr.split())
    assert "Use --loss logistic, or another --target. For the squared loss," in said
    assert "needs exactly one" in cli("race", "digits", "--problem", "lasso", code=2).stderr
    assert "no file" in cli("race", "nothing.csv", code=2).stderr


def test_a_limit_of_minutes_ends_after_a_whole_round(cli):
    Path("c.yaml").write_text("datasets: digits\nminutes: 1e-9\nsketches: sjlt\n")
    cli("run", "c.yaml")
    assert list(pd.read_csv("results/c/trials.csv").trial) == [0, 0]


def test_bundled_configs_are_listed_printed_and_run_by_name(cli, monkeypatch):
    listing = cli("configs").stdout
    assert all(name in listing for name in ("lasso", "crossover", "textbook"))
    assert "lambda: 5.0" in cli("configs", "lasso").stdout
    assert "Did you mean 'lasso'" in cli("run", "laso", code=2).stderr
    Path("shipped").mkdir()
    Path("shipped/tiny.yaml").write_text("datasets: digits\ntrials: 1\nmethods: exact\n")
    monkeypatch.setattr(bundled, "FOLDER", Path("shipped"))
    cli("run", "tiny")
    assert json.loads(Path("results/tiny/run.json").read_text())["config"]["trials"] == 1


@pytest.mark.parametrize("sketch", textbook.TEXTBOOK.values())
def test_a_textbook_sketch_is_unbiased(sketch):
    A = np.random.default_rng(0).standard_normal((100, 3))
    mean = np.mean([(SA := sketch(A, 40, seed)).T @ SA for seed in range(300)], axis=0)
    np.testing.assert_allclose(mean, A.T @ A, atol=5)


@pytest.mark.parametrize(
    ("sketched", "exact", "expected"),
    [
        (1.0, 3.0, "Sketching pays on d: ihs SJLT (γ = 10) is 3× as fast as exact"),
        (3.0, 1.0, "Sketching does not pay on d: exact is 3× as fast as ihs SJLT (γ = 10)"),
        (3.0, 1.0, "spends 20% of its time on the sketched Hessian and its subproblems."),
        (
            3.0,
            0.2,
            "1 passes over the data alone take 2× as long as that whole solve. That rests on 1",
        ),
        (1.1, 1.0, "Sketching breaks even on d"),
        (1.0, None, "Sketching pays on d: ihs SJLT (γ = 10) is over 8× as fast as exact"),
        (None, 2.0, "Sketching does not pay on d: exact is over 4× as fast as ihs SJLT (γ = 10)"),
        (7.9, None, "time ran out too soon to tell ihs SJLT (γ = 10) from exact"),
        (None, 20.0, "time ran out too soon to tell ihs SJLT (γ = 10) from exact"),
        (None, 2.0, "Its first step takes 4× as long"),
        (None, None, "nothing can be said"),
    ],
)
def test_the_advice_follows_the_times(sketched, exact, expected):
    def advice(rows):
        return race.advice(results(rows))[0]

    parts = {"t_sketch": [0.1, 0], "t_gradient": 0.4, "t_hessian": 0.3, "t_solve": 0.3}
    trace = finishes({("ihs", "sjlt", 10): sketched, ("exact", "none", 0): exact}, **parts)
    assert expected in advice(trace)
    too_short = advice(trace.assign(n=70))
    assert ("has 70 rows and the data 70" in too_short) == ("Sketching" in too_short)
    if bool(sketched) != bool(exact):
        assert " got there and " in advice(trace.assign(status="stalled"))
    for status in ("stalled", "diverged", "time_limit"):
        rival = trace.tail(1).assign(method="newton", error=1.0, seconds=30.0, status=status)
        said = advice(pd.concat([trace, rival], ignore_index=True))
        is_doubtful = "Sketching pays" in said and status != "time_limit"
        assert ("But newton stalled or diverged" in said) == is_doubtful


@pytest.mark.parametrize(("slowest", "won"), [(1.7, "won 1 of 1"), (1.9, "won none of 1")])
def test_a_win_on_the_map_needs_every_run(slowest, won):
    name = f"gaussian:n=9,d=2{SYNTHETIC}"
    times = [{("ihs", "sjlt", 10): time, ("exact", "none", 0): 2} for time in (1, 1, slowest)]
    shapes = {name: DatasetRecord("", 9, 2, 18, "synthetic")}
    runs = [results(finishes(each, dataset=name), "crossover", shapes) for each in times]
    assert won in crossover.advice(Results.pool(runs, ""))[0]


def test_a_race_names_the_rivals_that_are_not_installed(cli, monkeypatch):
    monkeypatch.setattr(rivals, "find_spec", lambda name: None)
    monkeypatch.setattr(provenance, "LIBRARIES", ("numpy",))
    monkeypatch.setitem(QUICK_RACE, "trials", 1)
    out = cli(
        "race", "gaussian:n=500,d=4", "--problem", "lasso", "--lambda", 5, "--out", "race"
    ).stdout
    for text in (" ".join(out.split()), Path("race/report.html").read_text(encoding="utf-8")):
        assert "not installed: celer, skglm." in text
