import numpy as np
import pytest
import scipy.sparse as sp

import ihsbench as ib
from ihsbench.datasets.prepare import power_of_two_rows, unit_variance
from ihsbench.datasets.sources import find


@pytest.mark.parametrize("density", [1, 0.2])
def test_the_design_has_what_was_asked_for(density):
    A, b = ib.load(f"gaussian:n=4e4,d=6,density={density},correlation=0.7,noise=3")
    assert sp.issparse(A) == (density < 1)
    A = sp.csr_array(A).toarray()
    assert np.mean(A != 0) == pytest.approx(density, rel=0.03)
    np.testing.assert_allclose(np.corrcoef(A.T)[1, 2:4], [0.7, 0.49], atol=0.04)
    assert np.std(b - A @ np.linalg.lstsq(A, b)[0]) == pytest.approx(3, rel=0.02)


def test_spikes_have_high_leverage():
    A, _ = ib.load("gaussian:n=2000,d=20,spikes=5")
    assert np.sum(np.sum(np.linalg.qr(A)[0] ** 2, axis=1) > 0.99) == 5


@pytest.mark.parametrize(
    ("name", "shape", "density"),
    [("specular-like", (477976, 50), 0.01), ("year-like", (515345, 90), 1)],
)
def test_look_alikes(name, shape, density):
    source = find(name)
    data = source.load()
    assert source.label == f"{name} (synthetic)" and data.A.shape == shape
    assert data.nnz / np.prod(shape) == pytest.approx(density, rel=0.02)


def test_preparation():
    dense, sparse = find("digits").load(), find("gaussian:n=1500,d=5,density=0.3").load()
    np.testing.assert_allclose(unit_variance(dense).A.std(0), dense.A.std(0) > 0)
    np.testing.assert_allclose(unit_variance(dense).A.mean(0), 0, atol=1e-13)
    values = sparse.A.toarray()
    np.testing.assert_allclose(unit_variance(sparse).A.toarray(), values / values.std(0))
    assert len(set(power_of_two_rows(1500, 0)) & set(range(1500))) == 1024


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("w8", "Did you mean 'w8a'"),
        ("gaussian:rows=5", "Allowed: n, d"),
        ("gaussian:n=-1", "n must be"),
        ("gaussian:density=2", "at most 1"),
        ("gaussian:n=1e12", "GB of memory"),
        ("missing.csv", "no file"),
        ("openml:iris", "with a number"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(ib.InputError, match=message):
        ib.load(name)
