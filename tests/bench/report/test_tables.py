"""`ihsbench table`, `ihsbench compare` and `read_results`, on times that are known."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_runs import config, trace

import ihsbench as ib

LABEL = r"50% & $x_1$ | \input{a}"


@pytest.fixture
def folder(cli):
    """Each step of trial k takes k + 1 seconds."""
    cli("run", config(methods={"name": "ihs", "label": LABEL}, trials=11))
    retime("results/c", 1)
    return "results/c"


def retime(folder, factor):
    rows = trace(folder)
    rows["seconds"] = factor * rows.iteration * (rows.trial + 1)
    rows.to_csv(Path(folder, "trace.csv"), index=False)


def as_frame(result):
    return pd.read_csv(io.StringIO(result.stdout)).set_index("measure")


def test_the_median_and_its_interval(cli, folder):
    """Of 11 values, the 2nd and the 10th hold the median with a chance of 98.8%."""
    table = as_frame(cli("table", folder, "--format", "csv", "--error", 1e-4))
    first = trace().query("error <= 1e-4").groupby("trial").first()
    for measure, column in {"seconds": "seconds", "iterations": "iteration"}.items():
        shown = table.loc[f"{measure} to 1e-4", ["low", "median", "high"]]
        assert list(shown) == list(np.sort(first[column])[[1, 5, 9]])


def test_a_label_stays_text(cli, folder):
    latex = cli("table", folder, "--format", "latex").stdout
    assert r"50\% \& \$x\_1\$ $|$ \textbackslash{}input\{a\} CountSketch" in latex
    assert {line.count(" & ") for line in latex.splitlines()} == {0, 5}
    lines = cli("table", folder).stdout.splitlines()[:3]
    assert {line.replace(r"\|", "").count("|") for line in lines} == {7}


@pytest.mark.parametrize(("factor", "verdict"), [(0.5, "faster"), (1, "a tie"), (3, "slower")])
def test_compare_gives_the_ratio_and_a_figure(cli, folder, factor, verdict):
    shutil.copytree(folder, "new")
    retime("new", factor)
    table = as_frame(cli("compare", folder, "new", "--format", "csv"))
    assert list(table["median"].filter(like="new/old")) == [factor, 1]
    assert set(table.verdict) == {verdict} and Path("new/figure-compare.pdf").exists()


def test_runs_with_nothing_in_common_are_not_compared(cli):
    for gamma in (10, 20):
        cli("run", config(gammas=gamma), "--out", gamma)
    assert "no series in 10 and 20" in cli("compare", 10, 20, code=2).stderr


def test_read_results_holds_the_stored_rows(folder):
    frame, stored = ib.read_results(folder), trace()
    pd.testing.assert_frame_equal(frame[stored.columns], stored, check_dtype=False)
    assert set(frame["lambda"]) == {5} and frame.sketched.all()
    with pytest.raises(ib.InputError, match="no results"):
        ib.read_results("nowhere")
