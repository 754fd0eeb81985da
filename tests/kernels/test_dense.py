"""The factorisations, on lanes and beyond, against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bda_cli.kernels.dense import eigen, qr

KINDS = {
    "ordinary": lambda Y, rng: Y,
    "graded": lambda Y, rng: Y * 10.0 ** rng.uniform(-8, 0, Y.shape[1]),
    "singular": lambda Y, rng: Y[:, :1] * np.arange(Y.shape[1]),
    "diagonal": lambda Y, rng: np.eye(*Y.shape),
    "zero": lambda Y, rng: 0 * Y,
    "tiny": lambda Y, rng: 1e-120 * Y,
    "huge": lambda Y, rng: 1e120 * Y,
}
SIZES = (1, 2, 3, 4, 11, 23, 24, 25, 40)


@pytest.mark.parametrize("kind", KINDS)
def test_eigenvalues_are_numpys_and_the_rows_their_vectors(kind, rng):
    for n in SIZES:
        Y = KINDS[kind](rng.standard_normal((n + 2, n)), rng)
        matrix = Y.T @ Y
        values, rounding = eigen(rows := matrix.copy()), 1e-14 * np.trace(matrix)
        assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), rtol=0, atol=rounding)
        assert_allclose(rows.T * values @ rows, matrix, rtol=0, atol=rounding)
        assert_allclose(rows @ rows.T, np.eye(n), atol=1e-14)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_has_no_eigenvalues(value):
    with pytest.raises(np.linalg.LinAlgError):
        eigen(np.full((3, 3), value))


@pytest.mark.parametrize("kind", KINDS)
def test_q_is_orthonormal_and_r_is_numpys(kind, rng):
    for n in SIZES:
        matrix = KINDS[kind](rng.standard_normal((n + 5, n)), rng)
        R, rounding = qr(Q := matrix.copy()), 1e-13 * np.abs(matrix).max(axis=0)
        assert (np.abs(Q @ R - matrix) <= rounding).all()
        assert_allclose(Q.T @ Q, np.eye(n), atol=1e-14)
        if kind in ("ordinary", "graded"):  # with its signs, on which a seed's rotations depend
            assert (np.abs(R - np.linalg.qr(matrix)[1]) <= 10 * rounding).all()
