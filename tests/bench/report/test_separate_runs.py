"""Folders of separate runs are read as one, and the overview claims only what they all show."""

import shutil
from dataclasses import replace
from pathlib import Path

import pages
import publish
import pytest
from made_up import finishes, results
from small_runs import config, trace

from ihsbench.bench.report import reading
from ihsbench.bench.studies import overview, speed
from ihsbench.bench.studies.results import Results
from ihsbench.datasets.sources import SYNTHETIC

pytestmark = pytest.mark.usefixtures("undrawn")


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
    assert "move them to a folder of their own" in " ".join(cli("table", "c").stderr.split())
    assert [len(each.runs) for each in reading.discover(Path("c"))] == [1, 1, 1]


def test_runs_of_different_code_are_pooled_with_a_note(cli):
    for seed in (1, 2):
        cli("run", config(seed=seed), "--out", f"c/separate-run-{seed}")
    assert "different code" not in cli("table", "c").stderr
    record = Path("c/separate-run-2/run.json")
    record.write_text(record.read_text().replace('"numpy": "', '"numpy": "1'))
    assert "different code" in " ".join(cli("table", "c").stderr.split())


def race(*gains, dataset="d", rival="sklearn", rival_seconds=9.0, auto=(0, 1.0)):
    """`exact` takes 1 s. `auto` is its time on sketches, and in all."""
    others = {("exact", "none", 0): 1, (rival, "none", 0): rival_seconds}
    others["auto", "none", 0] = auto[1]
    columns = {"dataset": dataset, "problem": "ridge", "t_sketch": [0.1, 0, 0, auto[0]]}
    tables = [finishes({("ihs", "sjlt", 10): 1 / gain} | others, **columns) for gain in gains]
    return Results.pool([results(rows, loss="logistic") for rows in tables], "a")


def tally(found):
    races = overview.sketching_contests([found])
    return pages.payoff(races) + pages.race_table(races)


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (race(1.2, 1.5, 2), "won 1, tied 0 and lost 0"),
        (race(1.2, 1.5, 2), "It won on d, by 1.2 to 2×."),
        (race(1.1, 1.5, 2), "won 0, tied 1 and lost 0"),
        (race(0.5, 0.6, 2), "won 0, tied 1 and lost 0"),
        (race(0.5, 0.6, 0.8), "won 0, tied 0 and lost 1"),
        (race(2, 2, 2, rival_seconds=0.25), "won 0, tied 0 and lost 1"),
        (race(0.5, 0.5, 0.5, auto=(0.1, 0.5)), "| our exact method | 2× faster |"),
        (race(0.5, 0.5, 0.5, auto=(0, 0.5)), "won 0, tied 0 and lost 1"),
        (race(2, 2, 2, dataset=f"g{SYNTHETIC}"), "Of 0 races"),
        (race(2, 2, 2, rival="lab:own"), "Of 0 races"),
    ],
)
def test_a_win_needs_real_data_the_best_rival_and_every_run(found, expected):
    assert expected in tally(found)


def out_of_time(found, which):
    late, rows = found.stored.eval(which), found.stored
    rows = rows.assign(error=1.0 * late, status=rows.status.mask(late, "time_limit"))
    return replace(found, stored=rows)


def test_a_lead_over_methods_that_ran_out_of_time_is_a_bound():
    found = out_of_time(race(2, 3, 4), "method != 'ihs'")
    assert "| over 2× faster |" in tally(found)
    figure = overview.sketching_figure(overview.sketching_contests([found]))
    assert figure.axes[0].lines[1].get_markerfacecolor() == "white"
    assert "the loser never finished" in figure.axes[0].get_legend_handles_labels()[1]


def test_a_run_in_which_nobody_finished_spoils_a_win():
    assert "won 0, tied 1 and lost 0" in tally(out_of_time(race(2, 3, 4), "run == 2"))


def test_the_overview_draws_the_range_of_the_runs():
    contests = overview.sketching_contests([race(0.2, 0.3, 0.4, dataset="e"), race(1.2, 1.5, 2)])
    (axes,) = overview.sketching_figure(contests).axes
    drawn = [list(line.get_xdata()) for line in axes.lines[:4]]
    assert drawn == [pytest.approx(x) for x in ([1.2, 2], [1.5], [0.2, 0.4], [0.3])]


@pytest.mark.parametrize(
    ("speed_ups", "words"),
    [
        ([2, 3], "2 to 3× faster; target 2.5×, met in 1 of 2 runs"),
        ([0.25, 0.5], "2 to 4× slower; target 2.5×, met in 0 of 2 runs"),
        ([0.5, 2], "a tie, 0.5 to 2×"),
    ],
)
def test_a_speed_is_a_tie_where_the_runs_disagree(speed_ups, words):
    tables = [finishes({("estimator", "none", 0): 1, ("rivals", "none", 0): x}) for x in speed_ups]
    pooled = Results.pool([results(rows, "speed", speed_up=2.5) for rows in tables], "")
    ledger = pooled.ledger.assign(problem="lasso", note="fastest form: glum, by columns")
    assert f"against glum, {words}" in speed.advice(replace(pooled, ledger=ledger))[0]
