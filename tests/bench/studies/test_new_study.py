"""A study is one module and one line, and the machinery knows none of them."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

import ihsbench
from ihsbench.bench.studies import STUDIES


def test_a_toy_study_is_run_drawn_and_judged(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setitem(STUDIES.homes, "toy", "toy_study:STUDY")  # the one line
    config = "experiment: toy\ndatasets: gaussian:n=512,d=4\nsketches: countsketch\ntrials: 3\n"
    Path("c.yaml").write_text(config)
    assert "stretch" in cli("run", "c.yaml").stdout
    assert len(pd.read_csv("results/c/stretch.csv")) == 6
    assert "6 of 6" in cli("run", "c.yaml").stderr
    assert Path(cli("plot", "results").stdout.strip()) == Path("results/c/figure-stretch.png")
    cli("report", "results")
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert "c: A toy" in page and 'alt="‖SA‖ / ‖A‖"' in page
    assert re.search(r'A sketch keeps the norm.*class="verdict holds"', page, re.DOTALL)


def test_the_harness_and_the_report_name_no_study():
    package = Path(ihsbench.__file__).parent / "bench"
    for path in (*package.glob("experiments/*.py"), *package.glob("report/*.py")):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        constants = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert constants.isdisjoint(STUDIES), path


def test_running_trials_needs_no_matplotlib():
    code = "import sys, ihsbench.bench.experiments.runner\n"
    code += "from ihsbench.bench.studies import STUDIES\n"
    code += "list(STUDIES.values()); sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
