"""The layers, and the examples in the docs and docstrings."""

import ast
import doctest
import graphlib
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import ihsbench
from ihsbench.kernels import cache

ROOT = Path(__file__).parents[1]
LAYERS = [  # Each may import only from those before it.
    {"errors", "units", "clock"},
    {"registry", "files", "text"},
    {"config_files"},
    {"terminal", "kernels"},
    {"matrices"},
    {"qp"},
    {"losses", "problems", "sketches", "tables"},
    {"solvers", "datasets"},
    {"models"},
    {"tabular", "estimators"},
    {"bench"},
    {"cli"},
    {"__main__"},
]
NUMERICAL = ("kernels", "matrices", "qp", "losses", "problems", "sketches", "solvers", "models")


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


def imported_names(node):
    """What a module imports when it runs, inside functions too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported_names(child)


def import_graph():
    """Each module, and the modules that it imports."""
    sources = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "ihsbench").rglob("*.py")
    }
    graph = {}
    for module, path in sources.items():
        names = imported_names(ast.parse(path.read_text(encoding="utf-8")))
        graph[module] = {name if name in sources else name.rsplit(".", 1)[0] for name in names}
    return graph


def test_imports_point_one_way():
    level = {package: k for k, layer in enumerate(LAYERS) for package in layer}
    for module, imported in import_graph().items():
        own = module.partition(".")[2].split(".")[0]
        for top, package, *_ in (f"{name}.".split(".") for name in imported if own):
            if own in NUMERICAL:
                assert top not in ("pandas", "click", "matplotlib", "rich"), module
            if top == "ihsbench" and package not in ("", own):
                assert level[package] < level[own], (module, package)


def test_there_is_no_circle_of_imports():
    order = list(graphlib.TopologicalSorter(import_graph()).static_order())
    assert order.index("ihsbench.matrices.inputs") < order.index("ihsbench.matrices.cluster")


def test_the_harness_has_layers_of_its_own():
    order = ["experiments", "studies", "report"]
    for module, imported in import_graph().items():
        parts = [
            name.split(".")[2] for name in (module, *imported) if name.startswith("ihsbench.bench.")
        ]
        if module.startswith("ihsbench.bench."):
            assert max(map(order.index, parts)) == order.index(parts[0]), module


def test_kernels_are_only_where_the_cache_is_stamped():
    for module, imported in import_graph().items():
        if "ihsbench.kernels.compiler" in imported:
            assert module.split(".")[1] in cache.COMPILED and module.count(".") == 2, module


def test_the_source_has_no_nested_conditional_and_no_locals():
    for path in (ROOT / "ihsbench").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            inner = list(ast.walk(node))[1:] if isinstance(node, ast.IfExp) else []
            assert not any(isinstance(part, ast.IfExp) for part in inner), (path, node.lineno)
            assert not (isinstance(node, ast.Name) and node.id == "locals"), path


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


@pytest.mark.parametrize("page", ["README.md", "docs/api.md", "docs/glm.md"])
def test_the_python_examples_run(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert "converged" in capsys.readouterr().out


def test_the_guide_to_claims_runs(real, cli):
    """On every twentieth policy, to be quick."""
    policies = pd.read_csv(Path(os.environ["IHSBENCH_MIRROR"], "freMTPL2freq.csv.gz"))[::20]
    policies.to_csv("freMTPL2freq.csv", index=False)
    for line in blocks("docs/glm.md", "sh")[0].splitlines():
        assert "deviance explained" in cli(*line.split()[1:]).output
    expected = pd.read_csv("claims.csv").prediction
    assert len(expected) == len(policies) and expected.sum() == pytest.approx(
        policies.ClaimNb.sum()
    )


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


def test_the_example_of_fit_runs(capsys):
    exec(blocks("docs/fitting.md", "python")[0], {})
    assert 4 < float(capsys.readouterr().out.split()[0]) < 7
