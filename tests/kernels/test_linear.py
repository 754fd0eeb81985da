import math

import numpy as np
import pytest

from bda_cli.kernels import linear
from bda_cli.kernels.jit import entry
from bda_cli.kernels.lanes import WIDTH, rows_of


@entry
def solve(matrix, size, band, x):
    linear.factor(rows_of(matrix), size, band)
    linear.solve(rows_of(matrix), size, band, rows_of(x))


@pytest.mark.parametrize(("size", "band"), [(1, 0), (5, 0), (7, 1), (9, 3), (4, 3)])
def test_the_banded_solve_is_numpys_in_every_lane(size, band, rng):
    i, j = np.nonzero(abs(np.subtract.outer(range(size), range(size))) <= band)
    dense = np.zeros((WIDTH, size, size))
    dense[:, i, j] = rng.uniform(-1, 1, (WIDTH, len(i))) + (2 * band + 2) * (i == j)
    banded = np.zeros((size * (2 * band + 1), WIDTH))
    banded[2 * band * i + band + j] = dense[:, i, j].T
    x = rng.standard_normal((size, WIDTH))
    expected = np.linalg.solve(dense, x.T[..., None])[..., 0].T
    solve(banded.ravel(), size, band, x.ravel())
    np.testing.assert_allclose(x, expected, atol=1e-14)


@entry
def sine_and_cosine(x, out):
    for i in range(len(x) // WIDTH):
        rows_of(out)[2 * i], rows_of(out)[2 * i + 1] = math.sin(rows_of(x)[i]), math.cos(rows_of(x)[i])


def test_sines_and_cosines_are_numpys_to_rounding(rng):
    x = rng.standard_normal(500 * WIDTH) * 10.0 ** rng.uniform(-8, 9, 500 * WIDTH)
    x[:WIDTH] = np.pi / 2 * np.arange(WIDTH)
    sine_and_cosine(x, out := np.empty((500, 2, WIDTH)).ravel())
    np.testing.assert_allclose(
        out.reshape(500, 2, WIDTH).swapaxes(0, 1).reshape(2, -1),
        [np.sin(x), np.cos(x)],
        rtol=7e-16,
        atol=1e-29,
    )


@entry
def angle_and_logarithm(x, out):
    rows_of(out)[0] = math.atan2(rows_of(x)[0], rows_of(x)[1])
    rows_of(out)[1] = math.log(rows_of(x)[0])


def test_lanes_share_a_result_only_where_all_their_arguments_are_the_same(rng):
    for _ in range(50):
        x = rng.choice([0.0, -0.0, -1.0, 2.0, np.nan], (2, WIDTH))
        out = np.empty((2, WIDTH))
        angle_and_logarithm(x.ravel(), out.ravel())
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(out, [np.arctan2(*x), np.log(x[0])], rtol=4e-16)
