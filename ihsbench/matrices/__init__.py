"""A as dense rows, sparse rows or blocks on a cluster: input checks, the gradient pass and the Gram matrix."""

from ihsbench.matrices.base import Matrix, Point, Rows
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.inputs import as_matrix
from ihsbench.matrices.simd import EPS, Array
from ihsbench.matrices.sparse import Sparse

__all__ = ["EPS", "Array", "Dense", "Matrix", "Point", "Rows", "Sparse", "as_matrix"]
