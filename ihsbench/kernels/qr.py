"""LAPACK's blocked QR, called so that other threads can run. SciPy's wrapper holds the GIL."""

import ctypes

import numpy as np
from scipy.linalg import cython_lapack

from ihsbench.kernels.arrays import Array

BLOCK = 32  # columns


def _address_in(capsule: object) -> int:
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    name = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return pointer_in(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)


_address = _address_in(cython_lapack.__pyx_capi__["dgeqrt"])
_dgeqrt = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 9)(_address)


def triangular_factor(*blocks: Array) -> Array:
    """R of the blocks stacked, so that RᵀR is the sum of their Gram matrices."""
    n, d = sum(map(len, blocks)), blocks[0].shape[1]
    stack = np.empty((n, d), order="F")
    np.concatenate(blocks, out=stack)
    width = min(BLOCK, n, d)
    reflectors, work = np.empty((2, width * d))
    rows, columns, block, status = (ctypes.byref(ctypes.c_int(k)) for k in (n, d, width, 0))
    values, factors, scratch = (array.ctypes.data for array in (stack, reflectors, work))
    _dgeqrt(rows, columns, block, values, rows, factors, block, scratch, status)
    return np.triu(stack[:d])
