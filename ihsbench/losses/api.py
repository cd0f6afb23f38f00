"""From what a user calls a loss, to the loss and to the data as it sees it."""

from numpy.typing import ArrayLike

from ihsbench.errors import InputError, unknown
from ihsbench.losses import LOSSES
from ihsbench.losses.base import Loss
from ihsbench.losses.family import Family
from ihsbench.losses.tweedie import Tweedie
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.base import Matrix, Rows
from ihsbench.matrices.inputs import MatrixLike, Targets


def loss_named(given: object) -> Family:
    """A `Tweedie`, one of `LOSSES` in any letter case, or "tweedie:1.5"."""
    if isinstance(given, Family):
        return given
    name, _, power = str(given).lower().partition(":")
    if name == "tweedie":
        try:
            value = float(power)
        except ValueError:
            raise InputError("Tweedie's loss needs its power, as in 'tweedie:1.5'") from None
        return Tweedie(value)
    if power or name not in LOSSES:
        raise unknown("loss", given, [*LOSSES, "tweedie:P"])
    return LOSSES[name]


def data_for(
    loss: Loss,
    A: MatrixLike,
    b: ArrayLike | Targets,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    intercept: bool = False,
) -> Matrix:
    data = as_problem_data(A, b, weights, offsets=offset)
    if loss.quadratic and offset is not None:
        data = data.mapped(Rows.less_offsets)
    return loss.centred(data) if intercept else data
