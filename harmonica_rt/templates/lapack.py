"""Solves positive definite systems with Python's lock released. scipy holds it, for milliseconds."""

import ctypes

import numpy as np
from numba.extending import get_cython_function_address

from harmonica_rt.arrays import Floats

_SPOSV = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 8)(
    get_cython_function_address("scipy.linalg.cython_lapack", "sposv")
)


def solve_rows(matrix: Floats, rows: Floats) -> Floats:
    """rows @ inverse(matrix), for a symmetric matrix, which is overwritten."""
    matrix, solved = np.ascontiguousarray(matrix, np.float32), np.array(rows, np.float32, order="C")
    size, count, failure = ctypes.c_int(len(matrix)), ctypes.c_int(solved.size // len(matrix)), ctypes.c_int()
    if matrix.shape != (solved.shape[-1],) * 2:
        raise ValueError(f"a matrix of {matrix.shape} does not suit rows of {solved.shape}")
    _SPOSV(
        b"L", ctypes.byref(size), ctypes.byref(count), matrix.ctypes.data, ctypes.byref(size),
        solved.ctypes.data, ctypes.byref(size), ctypes.byref(failure),
    )  # fmt: skip
    if failure.value:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return solved
