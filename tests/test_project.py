"""The layers, and the examples in the docs and docstrings."""

import ast
import doctest
import graphlib
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

import ihsbench
from ihsbench.cli import experiments
from ihsbench.datasets.cache import cached
from ihsbench.datasets.sources import find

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
    """What a module imports, inside functions and for its annotations too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    else:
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
            "DataWarning",
        }:
            thing = getattr(module, name)
            example = doctest.DocTestParser().get_doctest(
                thing.__doc__, {name: thing}, name, None, 0
            )
            assert example.examples and not doctest.DocTestRunner().run(example).failed, name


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


def test_the_guide_to_plug_ins_runs(cli, hurried):
    """On fewer rows and trials, to be quick."""
    Path("mylab.py").write_text(blocks("docs/extending.md", "python")[0], encoding="utf-8")
    config = yaml.safe_load(blocks("docs/extending.md", "yaml")[0])
    config |= {"datasets": "gaussian:n=2048,d=10,density=0.5", "trials": 1}
    Path("mylab.yaml").write_text(yaml.safe_dump(config))
    _, table, _ = (
        cli(*line.partition(">")[0].partition("#")[0].split()[1:]).stdout
        for line in blocks("docs/extending.md", "sh")[0].splitlines()
    )
    assert all(f"sparse sign (s = {s}, " in table for s in (2, 4, 8)) and r"\toprule" in table
    assert b"/MediaBox [ 0 0 237.6 " in Path("results/mylab/figure1.pdf").read_bytes()
    assert set(pd.read_csv("results/mylab/trials.csv").status) == {"converged"}


def test_plug_ins_by_entry_point():
    Path("mylab.py").write_text("\n".join(blocks("docs/extending.md", "python")[:2]), "utf-8")
    Path("mylab-1.dist-info").mkdir()
    Path("mylab-1.dist-info/METADATA").write_text("Name: mylab\nVersion: 1\n")
    points = blocks("docs/extending.md", "toml")[0].replace("project.entry-points.", "")
    Path("mylab-1.dist-info/entry_points.txt").write_text(points.replace('"', ""))
    config = "datasets: gaussian:n=2048,d=10\nsketches: sparse-sign\ngammas: 10\ntrials: 1\n"
    Path("c.yaml").write_text(config + blocks("docs/extending.md", "yaml")[1].replace("mylab:", ""))
    subprocess.run([sys.executable, "-m", "ihsbench", "run", "c.yaml"], check=True)
    assert list(pd.read_csv("results/c/trials.csv").status) == ["converged"] * 3


def test_the_commands_that_open_the_readme_run(cli, monkeypatch, hurried, undrawn):
    """As typed, but on tiny stand-ins for the data, with one trial a cell and no figure rendered.

    make runs a script that notes each command, and those are then run in this process.
    """
    tiny = "gaussian:n=256,d=3,density=0.5,classes=2,noise=3"
    cached("w8a", find(tiny).load)
    Path("configs").mkdir()
    for path in ROOT.glob("configs/*.yaml"):
        config = yaml.safe_load(path.read_bytes()) | {"trials": 1, "gammas": 10, "datasets": "w8a"}
        Path("configs", path.name).write_text(yaml.safe_dump(config))
    monkeypatch.setattr(experiments, "SPARSE", tiny)
    monkeypatch.setattr(experiments, "SOLVES", {"lasso": {"datasets": tiny, "trials": 1}})
    Path("ihsbench").write_text('#!/bin/sh\necho ihsbench "$@" >> commands\n')
    Path("ihsbench").chmod(0o755)

    opening = (ROOT / "README.md").read_text(encoding="utf-8").partition("![")[0]
    *commands, make = re.findall(r"^(?:\| `)?((?:ihsbench|make) [^`#]+)", opening, re.MULTILINE)
    installed = ["-f", ROOT / "Makefile", "-o", ".venv/with-peers", "BIN=."]
    assert b" minutes " in subprocess.check_output([*make.split(), *installed])
    said = [cli(*command.split()[1:]).output for command in commands]
    assert len(said) == 4 and "lasso/figure1.png" in said[3] and "error/figure2.png" in said[3]
    shutil.rmtree("results")
    made = "".join(cli(*x.split()[1:]).output for x in Path("commands").read_text().splitlines())
    order = ["figure1.png", "figure2.png", "results/logistic", "results/theorem", "report.html"]
    assert sorted(order, key=made.index) == order


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_the_example_of_fit_runs(capsys):
    exec(blocks("docs/fitting.md", "python")[0], {})
    assert 4 < float(capsys.readouterr().out.split()[0]) < 7
