"""`ihsbench table`, `ihsbench compare` and `read_results`, on times that are known."""

import io
import re
import shutil
import subprocess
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


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_table_compiles_and_fits_a_page(cli):
    cli("run", config(methods={"name": "ihs", "label": "αΩ ℓ ≥ √"}, trials=2))
    retime("results/c", 0.0137)
    table = cli("table", "results/c", "--format", "latex").stdout
    assert r"$\alpha$$\Omega$ $\ell$" in table
    Path("t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}\setbox0\hbox{{{table}}}"
        r"\typeout{width \the\wd0}\end{document}"
    )
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "t.tex"], text=True)
    assert float(re.search(r"width ([\d.]+)pt", log)[1]) < 7 * 72.27


def test_trials_that_failed_are_counted(cli, folder):
    trace().query("trial > 2").to_csv(Path(folder, "trace.csv"), index=False)
    ledger = pd.read_csv(Path(folder, "trials.csv"))
    ledger.loc[ledger.trial <= 2, "status"] = "failed"
    ledger.to_csv(Path(folder, "trials.csv"), index=False)
    result = cli("table", folder)
    header, _, row, *_ = result.stdout.splitlines()
    assert header.endswith("| trials | failed |") and row.endswith("| 8 | 3 |")
    assert "3 trial(s) of countsketch failed" in result.stderr


def test_a_method_that_was_told_to_stop_is_not_taken_for_a_failure(cli):
    methods = ["exact", {"name": "ihs", "label": "rough", "stop": {"error": 1e-4}}]
    cli("run", config(methods=methods, stop={"error": 1e-10}))
    said = " ".join(cli("table", "results/c").stderr.split())
    assert said.endswith("ends a trial sooner: rough stops at 1e-4.")
    said = " ".join(cli("table", "results/c", "--error", 1e-12).stderr.split())
    assert "A miss of 1e-12" in said and "exact stops at 1e-10" in said
