import pytest

from ihsbench.bench.experiments import runner


@pytest.fixture(autouse=True)
def always_hurried(hurried):
    """No test here depends on how fair a timing is, unless it sets `clock.BRIEF` again."""


@pytest.fixture
def ran(monkeypatch):
    """The trials that this process runs."""
    trials, original = [], runner.run_trial
    monkeypatch.setattr(
        runner, "run_trial", lambda *args: trials.append(args[-1]) or original(*args)
    )
    return trials
