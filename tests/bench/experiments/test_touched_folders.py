"""Results that people have cut, deleted or saved again."""

import json
from pathlib import Path

import pandas as pd
import pytest
from small_runs import config, trace

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.mark.parametrize(
    ("file", "content"),
    [("run.json", "{"), ("run.json", '{"format": 99}'), ("trace.csv", "a\n1\n")],
)
def test_damaged_or_newer_results_are_not_overwritten(cli, file, content):
    cli("run", config())
    Path("results/c", file).write_text(content)
    assert (
        file in cli("run", "c.yaml", code=2).stderr
        and Path("results/c", file).read_text() == content
    )


def test_without_the_ledger_a_folder_is_judged_by_its_rows(cli, ran):
    cli("run", config())
    Path("results/c/trials.csv").unlink()
    changed = config(problem={"kind": "lasso", "lambda": 50})
    assert "'problem' was" in cli("run", changed, code=2).stderr
    cli("run", config())
    assert len(ran) == 2 == len(pd.read_csv("results/c/trials.csv"))


@pytest.mark.parametrize("cut", ["a line", "in a line", "in a word"])
def test_a_trace_that_is_cut_short_is_unfinished_and_is_run_again(cli, ran, cut):
    cli("run", config(stop={"iterations": 4}))
    path = Path("results/c/trace.csv")
    text = path.read_text()
    ends = {"a line": text.rindex("\n", 0, -1) + 1, "in a line": -40, "in a word": -3}
    path.write_text(text[: ends[cut]])
    assert "1 of 2 trials" in cli("report", "results").stderr
    assert "unfinished" in Path("results/report.html").read_text(encoding="utf-8")
    cli("run", "c.yaml")
    assert len(ran) == 3 and len(trace()) == 10


def test_results_that_a_spreadsheet_saved_with_a_new_column(cli, ran):
    cli("run", config(gammas=7.5))
    before = trace()
    for name in ("trace.csv", "trials.csv"):
        table = pd.read_csv(f"results/c/{name}")[::-1].assign(remark="geprüft")
        table.to_csv(f"results/c/{name}", sep=";", decimal=",", index=False, encoding="cp1252")
    assert "unfinished" not in cli("report", "results/c").stderr
    cli("run", config(gammas=7.5, trials=3))
    assert len(ran) == 3
    pd.testing.assert_frame_equal(trace()[: len(before)], before.assign(remark="geprüft"))
    cli("report", "results")
    assert "report.html is out of date" in cli("run", "c.yaml", "--force").stderr
    assert not Path("results/c/report.html").exists()


def test_a_report_skips_the_folders_that_it_cannot_read(cli):
    cli("run", config())
    record = json.loads(Path("results/c/run.json").read_text())
    record["config"]["experiment"] = "future"
    for name, content in (("foreign", "[1, 2]"), ("cut", '{"form'), ("new", json.dumps(record))):
        Path("results", name).mkdir()
        Path("results", name, "run.json").write_text(content)
    assert cli("report", "results").stderr.count("Skipped a folder") == 3
    assert "'future'" in cli("report", "results/new", code=2).stderr
