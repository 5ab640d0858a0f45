"""The matrix product that the decoder uses in place of BLAS."""

import numba
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonica_rt.kernels.compiled import add_product, aligned


@numba.njit
def product(left, right):
    out = np.zeros((len(left), right.shape[1]), np.float32)
    add_product(out, left, right)
    return out


@settings(deadline=None)
@given(st.integers(1, 20), st.integers(1, 9), st.integers(1, 130))
def test_any_shape_is_right_and_a_row_is_rounded_as_it_is_alone(rows, inner, columns):
    rng = np.random.default_rng(0)
    left, right = (aligned(rng.standard_normal(each)) for each in ((rows, inner), (inner, columns)))
    assert left.ctypes.data % 64 == 0
    assert np.allclose(product(left, right), left @ right, atol=1e-5)
    assert np.array_equal(product(left, right), np.vstack([product(row[None], right) for row in left]))
