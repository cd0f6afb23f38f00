"""The layers, and the examples in the docs and docstrings."""

import ast
import doctest
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import ihsbench

ROOT = Path(__file__).parents[1]
LAYERS = {"errors": 0, "matrices": 1, "problems": 2, "sketches": 2, "solvers": 3, "estimators": 4}
LAYERS |= {
    "files": 3,
    "terminal": 3.1,
    "datasets": 3.2,
    "experiments": 4,
    "report": 5,
    "cli": 6,
    "__main__": 7,
}
NUMERICAL = ("matrices", "problems", "sketches", "solvers")


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


def test_imports_point_one_way():
    for path in (ROOT / "ihsbench").rglob("*.py"):
        own = path.relative_to(ROOT / "ihsbench").parts[0].removesuffix(".py")
        for node in (
            ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if own != "__init__" else ()
        ):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                top, package, *_ = f"{getattr(node, 'module', '')}.{alias.name}.".lstrip(".").split(
                    "."
                )
                assert own not in NUMERICAL or top not in (
                    "pandas",
                    "click",
                    "matplotlib",
                    "pathlib",
                ), path
                if top == "ihsbench" and package and package != own:
                    assert LAYERS[package] < LAYERS[own] and (own, package) != (
                        "datasets",
                        "solvers",
                    ), (path, package)


def test_every_public_function_and_problem_has_an_example_that_runs():
    estimators = importlib.import_module("ihsbench.estimators")
    for module in (ihsbench, estimators):
        for name in set(module.__all__) - {
            "Result",
            "Status",
            "InputError",
            "DatasetUnavailable",
            "ConvergenceWarning",
        }:
            thing = getattr(module, name)
            example = doctest.DocTestParser().get_doctest(
                thing.__doc__, {name: thing}, name, None, 0
            )
            assert (
                doctest.DocTestRunner().run(example) == (0, len(example.examples))
                and example.examples
            ), name


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert "converged" in capsys.readouterr().out


@pytest.mark.parametrize("by_entry_point", [False, True])
def test_the_plug_in_example_runs(by_entry_point):
    Path("mylab.py").write_text(blocks("docs/extending.md", "python")[0], encoding="utf-8")
    config = blocks("docs/extending.md", "yaml")[0]
    if by_entry_point:
        Path("mylab-1.dist-info").mkdir()
        Path("mylab-1.dist-info/METADATA").write_text("Name: mylab\nVersion: 1\n")
        points = (
            blocks("docs/extending.md", "toml")[0]
            .replace("project.entry-points.", "")
            .replace('"', "")
        )
        Path("mylab-1.dist-info/entry_points.txt").write_text(points)
        config += "problem: {kind: lasso, lambda_fraction: 0.1}\n"
    Path("mylab.yaml").write_text(config.replace("mylab:", "") if by_entry_point else config)
    subprocess.run([sys.executable, "-m", "ihsbench", "run", "mylab.yaml"], check=True)
    trials = pd.read_csv("results/mylab/trials.csv")
    assert len(trials) == 9 and set(trials.status) == {"converged"}


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)
