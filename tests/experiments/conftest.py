import pytest

from ihsbench.experiments import workforce


@pytest.fixture
def ran(monkeypatch):
    """The trials that this process runs."""
    trials, original = [], workforce.run_trial
    monkeypatch.setattr(
        workforce, "run_trial", lambda *args: trials.append(args[-1]) or original(*args)
    )
    return trials
