import shutil
from pathlib import Path

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from ihsbench.report import figures, reading
from ihsbench.studies.study import View

PUBLISHED = Path(__file__).parents[2] / "results" / "published"
NASTY = "<img src=x onerror=alert(1)> $\\frac{$ & 数.csv"
DESIGNS = "datasets: ['gaussian:n=512,d=4', 'gaussian:n=512,d=8,density=0.5']\n"
DESIGNS += "trials: 2\nsketches: [countsketch, sjlt]\n"


@pytest.fixture
def nasty(cli):
    Path(NASTY).write_text(
        "a,b,y\n" + "".join(f"{k % 7},{k * k % 11},{k % 13}\n" for k in range(200))
    )
    Path("c.yaml").write_text(
        f"datasets: ['{NASTY}', year]\ntrials: 2\nmethods: [ihs, exact]\ngammas: [1, 10]\n"
    )
    cli("run", "c.yaml", "--out", "results/<b>run", code=1)


def test_plot_writes_png_and_pdf_beside_the_csv(cli, nasty):
    written = [Path(line) for line in cli("plot", "results", "--median").stdout.splitlines()]
    assert [path.stem for path in written[:3]] == [
        "figure1",
        "figure-iterations",
        "figure-time-split",
    ] and len(written) == 4
    for path in written:
        assert path.parent == Path("results/<b>run") and path.read_bytes().startswith(b"\x89PNG")
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert "no results" in cli("plot", "cache", code=2).stderr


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
def test_every_experiment_is_drawn_with_no_legend_over_it(cli, experiment):
    Path("c.yaml").write_text(f"{DESIGNS}experiment: {experiment}")
    cli("run", "c.yaml")
    with figures.drawing():
        _, figure = next(figures.figures(reading.read(Path("results/c")), View()))
        FigureCanvasAgg(figure).draw()
    assert any(axes.lines or axes.images for axes in figure.axes)
    assert "synthetic" in " ".join(axes.get_title() for axes in figure.axes)
    assert not any(
        legend.get_window_extent().overlaps(axes.bbox)
        for legend in figure.legends
        for axes in figure.axes
    )


def test_published_results_open_whole():
    """They are of format 1, and must open in every later version."""
    found = reading.discover(PUBLISHED)
    assert {"lasso", "race", "sketch-error", "look-alikes"} <= {each.name for each in found}
    for each in found:
        table = next(path for path in each.folder.glob("*.csv") if path.name != "trials.csv")
        assert len(each.rows) == len(table.read_text().splitlines()) - 1


def test_the_page_in_a_browser(cli, nasty, require):
    browser_path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    require(browser_path, "needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    shutil.copytree(PUBLISHED / "lasso", "results/lasso")
    url, events = Path(cli("report", "results").stdout.strip()).resolve().as_uri(), []
    with sync_playwright() as playwright:
        page = (
            playwright.chromium.launch(executable_path=browser_path)
            .new_context(offline=True)
            .new_page()
        )
        page.on(
            "request",
            lambda request: request.url.startswith(("data:", url)) or events.append(request.url),
        )
        page.on("console", lambda message: events.append(message.text))
        page.on("dialog", lambda dialog: events.append("a script ran") or dialog.dismiss())
        page.goto(url)
        for summary in page.locator("summary").all():
            summary.click()
        assert page.locator("table").first.locator(
            ".verdict"
        ).count() == 8 and NASTY in page.inner_text("body")
        assert (
            page.locator("img[alt*='their machine']").count() == 1
            and page.locator("b").count() == 0
        )
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        for width in (1400, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert events == []
