import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import ihsbench as ib
from ihsbench.bench.experiments import experiment
from ihsbench.bench.studies import STUDIES

CONFIGS = Path(__file__).parents[3] / "configs"
parse_config = partial(experiment.parse_config, experiments=STUDIES)
read_config = partial(experiment.read_config, experiments=STUDIES)


def read(content):
    Path("c.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_config(Path("c.yaml"))


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.yaml")), ids=lambda path: path.stem)
def test_the_shipped_configs_are_valid(path):
    assert read_config(path).sources(CONFIGS)


def test_the_defaults_are_the_papers():
    paper = read_config(CONFIGS / "lasso.yaml")
    assert (
        parse_config(
            {"datasets": [spec.name for spec in paper.datasets], "methods": ["ihs", "exact"]}
        ).model_dump()
        == paper.model_dump()
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_as_people_write_it(encoding):
    text = "# café\r\nDatasets: digits\r\nsketches: CountSketch\r\ngammas: 5\r\n"
    text += "trials: 10\r\nscale: None\r\nstop:\r\n\terror: 1e-13\r\n\titerations: 1e3\r\n"
    text += "problem: {Kind: LASSO, Lambda: 1e0}\r\nmethods: IHS_Safe"
    clean = {"datasets": ["digits"], "sketches": ["countsketch"], "gammas": [5.0], "scale": "none"}
    clean |= {"stop": {"iterations": 1000}, "problem": {"lambda": 1}, "methods": ["ihs-safe"]}
    assert read(text.encode(encoding)).model_dump() == parse_config(clean).model_dump()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gamas: 5", "Did you mean 'gammas'"),
        ("stop: {second: 1}", "stop: unknown key 'second'.*Allowed: seconds, iterations, error"),
        ("trials: 2\nTrials: 3", "'trials' is on line 2 and again on line 3"),
        ("trials: 0", "trials: .*greater than or equal to 1"),
        ("trials: yes", "trials: a number"),
        ("gammas: [0.5]", "gammas: "),
        ("gammas: []", "gammas: "),
        ("sketches: [fft]", "sketches: unknown sketch 'fft'.*countsketch"),
        ("sketches: 'sjlt:0'", "sjlt:8"),
        ("methods: {name: ihs, step: 2}", "ihs takes no parameter 'step'"),
        ("methods: {name: exact, gamma: 2}", "gamma must be at least 1, and is only for"),
        ("methods: {name: exact, sketched: true}", "'sketched' is for a plug-in"),
        ("methods: {name: ihs, stop: {second: 1}}", "unknown key 'second'"),
        ("methods: [ihs, {name: ihs, label: mine}]", "ihs is there twice"),
        ("sketches: {name: 'lab:f', s: []}", "from 1 to 1,000 combinations"),
        ("folds: 5", "folds: .*no use for this key"),
        ("experiment: speed\nfolds: 5", "folds: choosing λ needs"),
        ("scale: zscore", "scale: .*'unit-variance' or 'none'"),
        ("problem: {kind: laso}", "Did you mean 'lasso'"),
        ("problem: {kind: lasso, radius: 1}", "unknown key 'radius'"),
        ("problem: ridge", "ridge needs lambda"),
        ("problem: {lambda: -1}", "lambda must be"),
        ("problem: {kind: box, lower: 2, upper: 1}", "infeasible"),
        ("problem: {kind: polytope, C: [[1], [-1]], h: [0, -1]}", "infeasible"),
        ("experiment: sketch-error\nmethods: ihs", "no use for this key"),
        ("experiment: scalling", "experiment: .*Did you mean 'scaling'"),
        ("experiment: crossover\nproblem: [nnls, simplex]", "problem: .*draws one problem"),
        ("experiment: sparsity\nmethods: [ihs, ihs-safe]", "methods: .*draws one method"),
        ("methods: exact\ngammas: 5", "gammas: none of the methods"),
        ("gammas: [5", "not valid YAML at line"),
        ("seed: !!python/object/apply:os.getpid []", "not valid YAML"),
    ],
)
def test_a_wrong_config_names_the_key(line, message):
    with pytest.raises(ib.InputError, match=message):
        read(f"datasets: digits\n{line}\n")


@pytest.mark.parametrize("text", ["", "trials: 3", "datasets: [w9a]", "datasets: [digits, Digits]"])
def test_datasets_must_be_right(text):
    with pytest.raises(ib.InputError, match="datasets"):
        read(text)


NEW_OPTION = """
from dataclasses import dataclass
from ihsbench.tables import options

@dataclass(frozen=True)
class More(options.ReadOptions):
    ignore: tuple[str, ...] = options._option((), "Help.")

options.ReadOptions = More
from ihsbench.bench.experiments import config

config.find = lambda name, given, base: given
spec = config.DatasetSpec.model_validate({"path": "a.csv", "ignore": 3, "missing": "Drop"})
assert spec.source(None) == More(ignore=("3",), missing="drop")
"""


def test_a_new_reading_option_needs_no_word_in_the_config():
    subprocess.run([sys.executable, "-c", NEW_OPTION], check=True)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(9))
CHAIN = "a0: &a0 x\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(2000))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("datasets: " + "[" * 1000 + "digits" + "]" * 1000, "nested too deep"),
        ("datasets: " + "{a: " * 1000 + "1" + "}" * 1000, "nested too deep"),
        (CHAIN, "over 100,000 values"),
        (BOMB, "over 100,000 values"),
        ("datasets: &a [*a]", "nested too deep"),
        ("[a, b]: 1", "must be a word"),
        ("seed: 2024-13-45", "not valid YAML"),
        ("seed: !!bool x", "not valid YAML"),
    ],
    ids=range(8),
)
def test_the_limits_of_a_config(content, message, cli):
    Path("c.yaml").write_text(content)
    assert message in cli("run", "c.yaml", code=2).stderr


@pytest.mark.parametrize(
    "merged",
    [
        "{<<: *a, name: exact}",
        "{name: exact, <<: [{stop: {seconds: 1}}, {Stop: {seconds: 2}}, {stop: {seconds: 3}}]}",
        "{<<: {<<: {Stop: {seconds: 3}}, stop: {seconds: 2}}, name: exact, Stop: {seconds: 1}}",
    ],
)
def test_a_merge_takes_a_mappings_own_value_or_else_the_first(merged):
    first = "&a {<<: {name: auto}, name: ihs, stop: {seconds: 1}}"
    _, second = read(f"datasets: digits\nmethods: [{first}, {merged}]").methods
    assert (second.name, second.stop.seconds) == ("exact", 1)


def test_the_path_of_a_config_in_a_clone_works_outside_one(capsys):
    from ihsbench.bench.experiments import bundled

    assert bundled.located(Path("configs/lasso.yaml")) == CONFIGS.resolve() / "lasso.yaml"
    assert "bundled lasso" in capsys.readouterr().err and not CONFIGS.is_symlink()
    Path("configs").mkdir()
    Path("configs/lasso.yaml").touch()
    assert bundled.located(Path("configs/lasso.yaml")) == Path("configs/lasso.yaml")
