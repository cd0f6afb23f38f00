import bz2
import gzip
import re
import shutil
from pathlib import Path

import pages
import pandas as pd
import pytest

from ihsbench.bench.report import reading
from ihsbench.bench.studies import STUDIES

PUBLISHED = Path(__file__).parents[3] / "results" / "published"
STORED = Path(__file__).parents[2] / "stored"
NASTY = "<img src=x onerror=alert(1)> $\\frac{$ & 数.csv"


@pytest.fixture
def nasty(cli):
    Path(NASTY).write_text(
        "a,b,y\n" + "".join(f"{k % 7},{k * k % 11},{k % 13}\n" for k in range(200))
    )
    Path("c.yaml").write_text(
        f"datasets: ['{NASTY}', year]\ntrials: 2\nmethods: [ihs, exact]\ngammas: [1, 10]\n"
    )
    cli("run", "c.yaml", "--out", "results/<b>run", code=1)


@pytest.fixture(scope="module")
def published():
    return reading.discover(PUBLISHED)


def test_stored_results_open_whole(published):
    """They must open in every later version."""
    for each in (*published, *reading.discover(STORED)):
        name = STUDIES[each.config.experiment].table.file
        tables = [next(run.folder.glob(f"{name}*")) for run in each.runs]
        assert len(each.rows) == sum(len(pd.read_csv(path, usecols=[0])) for path in tables)


@pytest.mark.parametrize(("ending", "compressor"), [(".gz", gzip), (".bz2", bz2)])
def test_compressed_tables_read_as_plain_ones(tmp_path, ending, compressor):
    plain = STORED / "results-format-1"
    shutil.copy(plain / "run.json", tmp_path)
    for path in plain.glob("*.csv"):
        (tmp_path / (path.name + ending)).write_bytes(compressor.compress(path.read_bytes()))
    pd.testing.assert_frame_equal(reading.read(tmp_path).rows, reading.read(plain).rows)


def test_the_docs_agree_with_the_published_verdicts(published):
    for path, text in pages.texts(published).items():
        assert path.read_text(encoding="utf-8") == text, "run tools/publish.py --tables-only"
    kept = [path for path in PUBLISHED.rglob("*.*") if path.suffix not in (".html", ".pdf")]
    assert sum(path.stat().st_size for path in kept) < 5e6


def test_a_folder_with_no_record_is_no_result(cli):
    shutil.copy(STORED / "results-format-1" / "trace.csv", ".")
    assert "no results below" in cli("plot", ".", code=2).stderr


def test_plot_writes_png_pdf_and_caption_beside_the_csv(cli, nasty):
    written = [Path(line) for line in cli("plot", "results").stdout.splitlines()]
    assert {"figure1", "figure-iterations", "figure-time-split"} <= {path.stem for path in written}
    for path in written:
        assert path.parent == Path("results/<b>run") and path.read_bytes().startswith(b"\x89PNG")
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert path.with_suffix(".txt").read_text(encoding="utf-8").endswith(".\n")
    assert "no results" in cli("plot", "cache", code=2).stderr


def test_a_name_shows_as_typed(cli, undrawn):
    Path("=x.csv").write_text("a,y\n" + "".join(f"{k},{k % 7}\n" for k in range(64)))
    Path("c.yaml").write_text("datasets: =x.csv\ntrials: 1\nsketches: sjlt\n")
    shown = cli("run", "c.yaml").stdout + cli("solve", "=x.csv", "--json").stdout
    assert "Drawing c (1 of 1)" in cli("report").stderr
    assert "report results/published" in Path("results/report.html").read_text()
    shown += Path("results/c/run.json").read_text() + Path("results/report.html").read_text()
    assert "=x.csv" in shown and "'=x" not in shown and "&#39;=x" not in shown
    assert "2 of 2" in cli("run", "c.yaml").stderr


def test_the_page_in_a_browser(cli, nasty, require):
    browser_path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    require(browser_path, "needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    shutil.copytree(PUBLISHED / "lasso" / "separate-run-1", "results/lasso")
    rows = pd.read_csv("results/lasso/trace.csv.bz2", dtype=str)
    rows[rows.dataset == "w8a"].to_csv("results/lasso/trace.csv.bz2", index=False)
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
        for summary in page.locator("section summary").all():
            summary.click()
        assert page.locator("article").count() == 22 and NASTY in page.inner_text("body")
        assert (
            page.locator("img[alt*='their machine']").count() == 1
            and page.locator("b").count() == 0
        )
        assert re.search(r"holds\s+held on 1 of 1", page.inner_text("#claims"))
        assert "as long as our exact solve" in page.inner_text("#summary")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        for width in (1400, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert events == []
