"""Folders of separate runs are read as one, and the overview claims only what they all show."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import publish
import pytest
import speeds
from small_runs import config, trace

from ihsbench.bench.experiments.record import DatasetRecord, RunRecord
from ihsbench.bench.report import reading
from ihsbench.bench.studies import overview
from ihsbench.bench.studies.results import SERIES, Results


def test_separate_runs_are_pooled_unless_their_configs_differ(cli):
    folders = [f"results/c/separate-run-{k}" for k in (1, 2, 3)]
    for seed in (0, 1):
        cli("run", config(seed=seed, methods=["ihs", "exact"]), "--out", folders[seed])
    rows = sum(len(trace(folder)) for folder in folders[:2])
    for path in Path(folders[1]).glob("*.csv"):
        publish.pack(path)
    (pooled,) = reading.discover(Path("results"))
    assert (pooled.name, len(pooled.runs), len(pooled.rows)) == ("c", 2, rows)
    assert sorted(pooled.rows.trial.unique()) == [0, 1, 2, 3] and not pooled.unfinished
    assert "2 separate runs" in Path(cli("report").stdout.strip()).read_text(encoding="utf-8")

    cli("run", config(scale="none"), "--out", folders[2])
    assert len(reading.discover(Path("results"))) == 3
    shutil.rmtree(folders[2])

    cli("run", config(seed=2, methods=["ihs", "exact"]), "--out", folders[2])
    record = Path(folders[2], "run.json")
    whole = record.read_text()
    record.write_text(whole.replace('"trials": 2', '"trials": 3'))  # as if it were unfinished
    assert [len(each.runs) for each in reading.discover(Path("results"))] == [2, 1]
    record.write_text(whole.replace('"cpu": "', '"cpu": "another '))
    assert len(reading.discover(Path("results"))) == 3
    shutil.rmtree(folders[2])
    Path(folders[1]).rename("results/c/run-2")
    assert len(reading.discover(Path("results"))) == 2


def test_runs_beside_their_folders_own_results_stand_apart(cli):
    for seed, folder in enumerate(["c", "c/separate-run-1", "c/separate-run-2"]):
        cli("run", config(seed=seed), "--out", folder)
    assert "move them to a folder of their own" in " ".join(cli("report", "c").stderr.split())
    assert [len(each.runs) for each in reading.discover(Path("c"))] == [1, 1, 1]


def test_runs_of_different_code_are_pooled_with_a_note(cli):
    for seed in (1, 2):
        cli("run", config(seed=seed), "--out", f"c/separate-run-{seed}")
    assert "different code" not in cli("report", "c").stderr
    record = Path("c/separate-run-2/run.json")
    record.write_text(record.read_text().replace('"numpy": "', '"numpy": "1'))
    assert "different code" in " ".join(cli("report", "c").stderr.split())


def race(*gains, origin="public", rival="sklearn", rival_seconds=9.0, auto=(0, 1.0)):
    """`exact` takes 1 s. `auto` is its time on sketches, and in all."""
    runs = []
    for gain in gains:
        series = {("ihs", "sjlt", 10): (0.1, 1 / gain), ("exact", "none", 0): (0, 1.0)}
        series |= {(rival, "none", 0): (0, rival_seconds), ("auto", "none", 0): auto}
        rows = pd.DataFrame(
            dict(zip(SERIES, key, strict=True), m=0, t_sketch=drawing, seconds=time)
            for key, (drawing, time) in series.items()
        ).assign(dataset="d", problem="ridge", trial=0, iteration=1, error=0.0, status="converged")
        shapes = {"d": DatasetRecord("", 99, 2, 198, origin)}
        record = RunRecord({"loss": "logistic"}, shapes, {}, [], [])
        runs.append(Results(Path("a/b"), "b", "convergence", "trace.csv", rows, rows, record))
    return Results.pool(runs, "a")


@pytest.mark.parametrize(
    ("results", "expected"),
    [
        (race(1.2, 1.5, 2), "won 1, tied 0 and lost 0"),
        (race(1.2, 1.5, 2), "| d, logistic ridge | 1.2 to 2× |"),
        (race(1.1, 1.5, 2), "won 0, tied 1 and lost 0"),
        (race(0.5, 0.6, 2), "won 0, tied 1 and lost 0"),
        (race(0.5, 0.6, 0.8), "won 0, tied 0 and lost 1"),
        (race(2, 2, 2, rival_seconds=0.25), "won 0, tied 0 and lost 1"),
        (race(0.5, 0.5, 0.5, auto=(0.1, 0.5)), "| 2× | our exact method |"),
        (race(0.5, 0.5, 0.5, auto=(0, 0.5)), "won 0, tied 0 and lost 1"),
        (race(2, 2, 2, origin="synthetic"), "Of 0 races"),
        (race(2, 2, 2, rival="lab:own"), "Of 0 races"),
    ],
)
def test_a_win_needs_real_data_the_best_rival_and_every_run(results, expected):
    assert expected in overview.as_markdown(overview.real_races([results]))


def test_a_lead_over_methods_that_ran_out_of_time_is_a_bound():
    results = race(2, 3, 4)
    late = results.rows.method != "ihs"
    rows = results.rows.assign(
        error=1.0 * late, status=results.rows.status.mask(late, "time_limit")
    )
    races = overview.real_races([replace(results, rows=rows)])
    assert "| over 2× | all others, which did not finish |" in overview.as_markdown(races)
    assert overview.figure(races).axes[0].lines[1].get_markerfacecolor() == "white"


def test_a_run_in_which_nobody_finished_spoils_a_win():
    results = race(2, 3, 4)
    late = results.rows.trial == 2
    rows = results.rows.assign(
        error=1.0 * late, status=results.rows.status.mask(late, "time_limit")
    )
    races = overview.real_races([replace(results, rows=rows)])
    assert "won 0, tied 1 and lost 0" in overview.as_markdown(races)


def test_the_overview_draws_the_range_of_the_runs():
    lasso = race(0.2, 0.3, 0.4)
    lasso = replace(lasso, rows=lasso.rows.assign(problem="lasso"))
    (axes,) = overview.figure(overview.real_races([race(1.2, 1.5, 2), lasso])).axes
    drawn = [list(line.get_xdata()) for line in axes.lines[:4]]
    assert drawn == [pytest.approx(x) for x in ([0.2, 0.4], [0.3], [1.2, 2], [1.5])]


@pytest.mark.parametrize(
    ("speed_ups", "words"),
    [([2, 3], "2 to 3× faster"), ([0.25, 0.5], "2 to 4× slower"), ([0.5, 2], "a tie, 0.5 to 2×")],
)
def test_a_speed_is_a_tie_where_the_runs_disagree(speed_ups, words):
    runs = [{"speed_up": each, "is_bound": False} for each in speed_ups]
    assert str(speeds.Measured("group", "machine", runs)) == words
