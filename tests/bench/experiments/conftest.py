import pytest

from ihsbench.bench.experiments import executor


@pytest.fixture
def ran(monkeypatch):
    """The trials that this process runs."""
    trials, original = [], executor.run_trial
    monkeypatch.setattr(
        executor, "run_trial", lambda *args: trials.append(args[-1]) or original(*args)
    )
    return trials
