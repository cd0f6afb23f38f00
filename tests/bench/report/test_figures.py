"""Figures that are fit for print."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from made_up import results
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.text import Text
from small_runs import config

from ihsbench.bench.report import reading
from ihsbench.bench.studies import STUDIES, race, style
from ihsbench.bench.studies.study import View

DESIGNS = "datasets: ['gaussian:n=512,d=4', 'gaussian:n=512,d=8,density=0.5']\n"
DESIGNS += "trials: 2\nsketches: [countsketch, sjlt]\n"


@pytest.fixture(autouse=True)
def settings():
    with style.settings(3.3):
        yield


def drawn(found):
    return dict(STUDIES[found.config.experiment].figures(found, View(close_ups=False)))


@pytest.mark.parametrize(
    "experiment",
    [
        "crossover\nmethods: [exact, ihs-fixed]",
        "sparsity",
        "theorem",
        "sketch-error",
        "scaling",
        "convergence",
    ],
)
def test_every_experiment_fits_a_column_with_no_legend_over_it(cli, experiment):
    Path("c.yaml").write_text(f"{DESIGNS}experiment: {experiment}")
    cli("run", "c.yaml")
    figure, *_ = drawn(reading.read(Path("results/c"))).values()
    FigureCanvasAgg(figure).draw()
    assert any(axes.lines or axes.patches for axes in figure.axes)
    assert "synthetic" in " ".join(axes.get_title() for axes in figure.axes)
    assert figure.get_label() not in [text.get_text() for text in figure.findobj(Text)]
    assert figure.get_tightbbox().x0 >= 0 and figure.get_tightbbox().x1 <= 3.3
    for legend in figure.legends:
        assert not any(legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes)


def halving(sketches, datasets=("d",), steps=lambda trial: 9, jumps=0, status="converged"):
    """Five trials of each sketch. The first `jumps` of them jump back at their fourth step."""
    rows = [
        {"dataset": dataset, "sketch": sketch, "gamma": 5, "m": 35, "trial": trial, "iteration": k}
        | {"seconds": k * (1 + place), "error": 0.5**k * (1e4 if k == 4 and trial < jumps else 1)}
        | {"t_solve": 0.0, "status": status}
        for place, dataset in enumerate(datasets)
        for sketch in sketches
        for trial in range(5)
        for k in range(steps(trial))
    ]
    return results(rows)


def test_figure_1_has_shared_axes_and_one_curve_a_method():
    figures = drawn(halving(["countsketch", "srht"], "de", jumps=2))
    first, second = figures["figure1"].axes
    assert len(first.lines) == len(second.lines) == 2 and not first.collections
    assert (first.get_xlim(), first.get_ylim()) == (second.get_xlim(), second.get_ylim())
    legend = [text.get_text() for text in figures["figure1"].legends[0].texts]
    assert legend == [f"{name} (γ = 5): 4 of 10 jump" for name in ("CountSketch", "SRHT")]
    assert [len(axes.lines) for axes in figures["figure-jumps"].axes] == [4, 4]


def test_jumps_are_counted_alike_in_each_figure_and_by_panel_in_the_caption():
    found = halving(["countsketch"], "de", jumps=2)
    found.stored.loc[found.stored.dataset == "e", "error"] = 0.5**found.stored.iteration
    figures = drawn(found)
    for figure in (figures["figure1"], figures["figure-jumps"]):
        assert figure.legends[0].texts[0].get_text().endswith("2 of 10 jump")
        assert figure.get_label().endswith("They are 2 of 5 for ihs CountSketch (γ = 5) on d.")


@pytest.mark.parametrize("width", [3.3, 7])
def test_long_titles_are_not_clipped(width):
    names = [f"gaussian:n=32768,d={d},density=0.05 (synthetic)" for d in (100, 200)]
    found = halving(["countsketch"], names)
    with style.settings(width):
        for figure in (race.figure(found), drawn(found)["figure1"]):
            FigureCanvasAgg(figure).draw()
            first, second = (axes.title.get_window_extent() for axes in figure.axes)
            assert max(first.x1, second.x1) <= figure.bbox.x1 and not first.overlaps(second)


def test_trials_that_ran_out_of_time_show_no_plateau():
    found = halving(["gaussian"], steps=lambda trial: 3 + 2 * trial, status="time_limit")
    (line,) = drawn(found)["figure-iterations"].axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), 0.5 ** np.arange(7))


def test_a_method_has_one_colour_whatever_runs_beside_it():
    def colours(*sketches):
        lines = drawn(halving(sketches))["figure1"].axes[0].lines
        return {line.get_label().split()[0]: to_hex(line.get_color()) for line in lines}

    few, many = colours("srht", "lab:b"), colours("countsketch", "lab:a", "lab:b", "srht")
    assert few.items() <= many.items() and len(set(many.values())) == 4


def pdf_width(path):
    return float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", Path(path).read_bytes())[1]) / 72


def test_a_matplotlibrc_and_a_width_are_obeyed(cli):
    cli("run", config(experiment="sparsity", trials=1))
    Path("matplotlibrc").write_text("figure.figsize: 5, 3\nfont.family: STIXGeneral\n")
    command = [sys.executable, "-m", "ihsbench", "plot", "results"]
    subprocess.run(command, check=True, env=os.environ | {"MPLBACKEND": "agg"})
    assert pdf_width("results/c/figure-sparsity.pdf") == 5
    assert b"STIXGeneral" in Path("results/c/figure-sparsity.pdf").read_bytes()
    cli("plot", "results", "--width", "8.5cm")
    assert pdf_width("results/c/figure-sparsity.pdf") == pytest.approx(8.5 / 2.54)
    assert "write column, page" in cli("plot", "--width", "wide", code=2).stderr
