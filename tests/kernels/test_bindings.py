"""No call from Python can reach outside an array. `make test-sanitized` would see it if one did."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp

from ihsbench.kernels.levels import native

N, D, M = 20, 5, 8
Storage = native.Storage


def sparse(indptr=None, indices=None):
    X = sp.csr_array(np.ones((N, D)))
    parts = X.indptr if indptr is None else indptr, X.indices if indices is None else indices
    return Storage.sparse(*parts, X.data, D)


def calls(A):
    """Sound arguments for each function, given its rows."""
    x, b, z, ints = np.ones(D), np.ones(N), np.zeros, np.arange(D)
    problem, factor = np.array([x, x, -x, 0 * x, x, x]), (np.eye(D), np.arange(D), z(D))
    roles, counts = z(N, np.int32), np.ones((1, 8))
    return {
        "write_rows": (A, z((N, D))),
        "write_seen": (A, x, x, x, b, z((N, D))),
        "write_columns": (A, ints, z((N, D))),
        "write_kept": (A, ints.astype("i"), z(N + 1, int), z(N * D + 1, "i"), z(N * D + 1)),
        "add_gradient": (A, x, x, 0.0, b, b, 0.0, z((2, D + 3))),
        "add_loss": (A, x, x, 0.0, "gamma", 0.0, b, b, b, z(N), z((2, 3 * D + 5))),
        "add_batch": (
            A,
            z((D + 1, 8)),
            2,
            3,
            "",
            0.0,
            b,
            b,
            b,
            roles,
            counts,
            counts,
            z((D + 1, 8)),
            z((2, 8)),
            z((N, 8)),
        ),
        "add_summary": (A, x, b, b, 0.0, z((2, 3 * D + 5))),
        "add_gram": (A, x, b, b, 0.0, z((2, 3 * D + 5)), True, z(32 * 128), z((32, 32))),
        "mirror": (z((32, 32)), z((D, D))),
        "add_half_gram": (A, b, z((D, D))),
        "add_half_grams": (A, z((N, 8)), z((D + 1, 8 * D + 8))),
        "write_lane_sums": (A, z((D, 8)), z((N, 8)), z((N, 8))),
        "add_lane_fits": (A, z((D, 8)), np.ones((N, 8)), z((D, 8))),
        "sweep_lanes": (A, z((D, 8)), np.ones((N, 8, 8)), z((N, 8)), z((N, 8)), z((D, 8)), z(8)),
        "conjugate_step": (A, z((D, 8)), np.ones((N, 8, 8)), *z((5, N, 8)), *z((2, 8))),
        "add_transpose": (z((D, D)),),
        "write_draws": (1, z(4, np.uint64)),
        "stream_sjlt": (A, 1, 0, 2, z((M, D))),
        "stream_sjlt_with_gradient": (A, 1, 0, 2, z((M, 8)), x, b, z((2, D + 3))),
        "gather_sjlt": (A, 1, 0, 1, M, 0, 0, x, x, x, b, False, z((M, D))),
        "add_srht_block": (A, 1, 0, np.arange(M), 0, 1, z((32, 8)), z((M, D))),
        "write_gaussian": (1, 0, 0, z((2, 128))),
        "add_gaussian_tile": (A, z((N, 1)), 1, 0, 0, z((D + 1, 128))),
        "write_symmetric_product": (np.eye(D), x, z(D)),
        "write_permuted": (np.eye(D), ints, z((D, D))),
        "write_factor_products": (np.eye(D), x, z(D), z(D)),
        "add_outer": (np.eye(D), x, x),
        "coordinate_descent": (problem, np.eye(D), z(D), z(D)),
        "pivot": (problem, np.inf, False, *factor),
        "follow": (problem, *factor, x, np.ones(2), z((2, D))),
    }


def accepted(A):
    found = {}
    for name, arguments in calls(A).items():
        with suppress(ValueError):
            getattr(native, name)(*arguments)
            found[name] = arguments
    return found


def test_every_function_is_tried():
    tried = accepted(sparse()) | accepted(Storage.dense(np.ones((N, D))))
    others = {name for name, value in vars(native).items() if callable(value)} - tried.keys()
    assert others == {"Storage", "count_pairs", "gram_depth", "gram_side", "usable_levels"}


def spoilt(value):
    if isinstance(value, np.ndarray):
        yield from (value[1:], value[..., 1:], value[::2], value[:0], value.T, value.astype("i2"))
        yield from (np.full_like(value, 127) * 1000, np.zeros_like(value) - 1, value[None])
    elif type(value) is int:
        yield from (-1, 0, 3, 1000, 2**62)


@pytest.mark.parametrize("kind", ["dense", "columns", "sparse"])
def test_spoilt_arguments_are_refused_or_harmless(kind):
    A = (
        sparse()
        if kind == "sparse"
        else getattr(Storage, kind)(np.ones((N, D) if kind == "dense" else (D, N)))
    )
    for name, sound in accepted(A).items():
        refusals = 0
        for k in range(len(sound)):
            for wrong in spoilt(sound[k]):
                arguments = calls(A)[name]
                try:
                    getattr(native, name)(*arguments[:k], wrong, *arguments[k + 1 :])
                except (ValueError, TypeError):
                    refusals += 1
        assert refusals >= 2, name


@pytest.mark.parametrize("part", ["indptr", "indices"])
@pytest.mark.parametrize("wrong", [-1, 101, 2**31 - 1])
def test_a_sparse_index_outside_the_matrix_is_refused(part, wrong):
    values = getattr(sp.csr_array(np.ones((N, D))), part)
    values[7] = wrong
    without_rows = {name for name, given in calls(None).items() if given[0] is not None}
    assert accepted(sparse(**{part: values})).keys() == without_rows


def test_an_output_is_never_a_copy_or_read_only():
    frozen = np.zeros((D, D))
    frozen.flags.writeable = False
    for out in (frozen, np.zeros((D, D), "f"), np.zeros((D, 2 * D))[:, ::2], [[0.0]]):
        with pytest.raises((ValueError, TypeError)):
            native.add_transpose(out)


def test_rows_and_columns_must_exist():
    for make in (
        lambda: sparse().rows(3, N + 1),
        lambda: Storage.columns([np.ones(3), np.ones(2)]),
    ):
        with pytest.raises(ValueError):
            make()
