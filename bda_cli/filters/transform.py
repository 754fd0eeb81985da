"""The ensemble transform that the square root filters share, in the smaller of its two spaces.

With Y = (HA)ᵀR^(−½), one member a row, and d = R^(−½)(y − Hz̄), a `Spectrum` holds U, λ and c with
YYᵀ = UUᵀ, UᵀU = diag(λ) and Yd = Uc. U has min(members, observed) columns.
"""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.dense import eigen, product, svd, trace
from bda_cli.kernels.jit import compiled

Spectrum = tuple[Array, Array, Array]

_EXACT = 1e-19  # of the ensemble's variance: a smaller error changes nothing but the rounding
_MILD = 1e3  # the same ratio, summed over the values, up to which `inverse_root` takes at most 8 steps
_CONVERGED = 4e-16  # two roundings
_GRADED = 1e8  # the ratio of those variances from which the squares lose digits that matter


@compiled
def centre(ensemble: Array) -> tuple[Array, Array]:
    """The mean and the anomalies."""
    members, width = ensemble.shape
    mean = np.zeros(width)
    anomalies = np.empty((members, width))
    for j in range(members):
        for i in range(width):
            mean[i] += ensemble[j, i]
    for i in range(width):
        mean[i] /= members
    for j in range(members):
        for i in range(width):
            anomalies[j, i] = ensemble[j, i] - mean[i]
    return mean, anomalies


@compiled
def whiten(predicted: Array, value: Array, variance: Array) -> tuple[Array, Array]:
    """Y and d."""
    d, Y = centre(predicted)
    for i in range(len(value)):
        spread = 0.0
        for j in range(len(Y)):
            spread += Y[j, i] * Y[j, i]
        scale = 1 / np.sqrt(max(variance[i], _EXACT * spread))
        d[i] = (value[i] - d[i]) * scale
        for j in range(len(Y)):
            Y[j, i] *= scale
    return Y, d


@compiled
def decompose(predicted: Array, value: Array, variance: Array) -> Spectrum:
    Y, d = whiten(predicted, value, variance)
    return _spectrum(Y, d)


@compiled
def _spectrum(Y: Array, d: Array) -> Spectrum:
    members, observed = Y.shape
    few = observed < members
    axes = product(Y, Y, few, not few)
    if _GRADED * members < trace(axes) < np.inf:
        return _decompose_graded(Y, d)
    values = eigen(axes)
    for k in range(len(values)):
        values[k] = max(values[k], 1e-30)  # rounding may leave a zero just below
    if few:
        return product(Y, axes, False, True), values, _applied(axes, d)
    U = np.empty((members, members))
    c = _applied(axes, _applied(Y, d))
    for k in range(members):
        root = np.sqrt(values[k])
        c[k] /= root
        for j in range(members):
            U[j, k] = axes[k, j] * root
    return U, values, c


@compiled
def _decompose_graded(Y: Array, d: Array) -> Spectrum:
    """Squaring Y would lose the ordinary observations beside a nearly exact one."""
    U, values, right = svd(Y)
    for k in range(len(values)):
        for j in range(len(U)):
            U[j, k] *= values[k]
        values[k] = max(values[k] * values[k], 1e-30)
    return U, values, _applied(right, d)


@compiled
def _applied(matrix: Array, vector: Array) -> Array:
    result = np.zeros(len(matrix))
    for i in range(len(matrix)):
        for j in range(len(vector)):
            result[i] += matrix[i, j] * vector[j]
    return result


@compiled
def update(ensemble: Array, U: Array, values: Array, c: Array, zeta: float) -> Array:
    """z̄ + wᵀA + SA, with w = (ζ + YYᵀ)⁻¹Yd and S = √(m − 1)·(ζ + YYᵀ)^(−½). The ESRF has ζ = m − 1."""
    members, width = ensemble.shape
    mean, anomalies = centre(ensemble)
    inflation = np.sqrt((members - 1) / zeta)
    coefficients = np.empty(U.shape)
    for k in range(len(values)):
        root = np.sqrt(1 + values[k] / zeta)
        shift = c[k] / (zeta + values[k])
        shrink = inflation / (zeta * root * (1 + root))  # (1 − 1/root)/λ, without the cancellation
        for j in range(members):
            coefficients[j, k] = shift - shrink * U[j, k]
    analysis = product(coefficients, product(U, anomalies, True, False), False, False)
    for j in range(members):
        for i in range(width):
            analysis[j, i] += mean[i] + inflation * anomalies[j, i]
    return analysis


@compiled
def transform_matrix(gram: Array, projected: Array) -> Array:
    """The T (member, member) for which z̄ + TA is the ESRF's analysis, from YYᵀ and Yd. YYᵀ is used up."""
    members = len(gram)
    zeta = members - 1.0
    for j in range(members):
        for k in range(members):
            gram[j, k] /= zeta
    S = inverse_root(gram)
    w = _applied(S, _applied(S, projected))
    for j in range(members):
        for k in range(members):
            S[j, k] += w[k] / zeta
    return S


@compiled
def is_mild(gram: Array) -> bool:
    """Whether the observations tell so little that `transform_matrix` is quick, and exact to rounding."""
    return trace(gram) < _MILD * len(gram)


@compiled
def inverse_root(C: Array) -> Array:
    """(I + C)^(−½) for a semidefinite C, which is used up.

    Newton and Schulz's iteration needs only products, which are far quicker than eigenvectors. With Chen and
    Chow's scaling, the least root of the spectrum is known at each step, and so is when to stop.
    """
    n = len(C)
    square = 0.0
    for j in range(n):
        for k in range(n):
            square += C[j, k] * C[j, k]
    largest = 1 + np.sqrt(square)  # no eigenvalue of I + C lies above it
    root = C  # which converges to the root of the scaled matrix
    for j in range(n):
        root[j, j] += 1
        for k in range(n):
            root[j, k] /= largest
    least = 1 / np.sqrt(largest)
    inverse, least = _schulz_factor(root.copy(), least)
    factor = inverse
    while 1 - least > _CONVERGED:
        root = product(root, factor, False, False)
        factor, least = _schulz_factor(product(inverse, root, False, False), least)
        inverse = product(factor, inverse, False, False)
    scale = 1 / np.sqrt(largest)
    for j in range(n):
        for k in range(n):
            inverse[j, k] *= scale
    return inverse


@compiled
def _schulz_factor(X: Array, least: float) -> tuple[Array, float]:
    """α(3I − α²X)/2 in the place of X, whose roots lie from `least` to 1; and the next least one."""
    alpha = np.sqrt(3 / (1 + least + least * least))
    for j in range(len(X)):
        for k in range(len(X)):
            X[j, k] *= -(alpha**3) / 2
        X[j, j] += 1.5 * alpha
    return X, alpha * least * (3 - (alpha * least) ** 2) / 2


@compiled
def square_root_analysis(ensemble: Array, predicted: Array, value: Array, variance: Array) -> Array:
    """The ESRF's analysis of the members (member, column)."""
    Y, d = whiten(predicted, value, variance)
    return whitened_analysis(ensemble, Y, d)


@compiled
def whitened_analysis(ensemble: Array, Y: Array, d: Array) -> Array:
    """The same, from Y and d, which are used up."""
    members, observed = Y.shape
    if observed >= members:
        gram = product(Y, Y, False, True)
        if is_mild(gram):
            mean, anomalies = centre(ensemble)
            analysis = product(transform_matrix(gram, _applied(Y, d)), anomalies, False, False)
            for j in range(members):
                for i in range(len(mean)):
                    analysis[j, i] += mean[i]
            return analysis
    U, values, c = _spectrum(Y, d)
    return update(ensemble, U, values, c, members - 1.0)


def gain(ensemble: Array, Y: Array, innovations: Array) -> Array:
    """The Kalman gain applied to each row of the whitened `innovations`."""
    members, observed = Y.shape
    anomalies = centre(ensemble)[1]
    if np.vdot(Y, Y) > _GRADED * members:
        left, roots, right = np.linalg.svd(Y, full_matrices=False)
        return np.asarray((innovations @ right.T * (roots / (roots**2 + members - 1))) @ (left.T @ anomalies))
    if observed < members:
        return innovations @ np.linalg.solve(Y.T @ Y + (members - 1) * np.eye(observed), Y.T @ anomalies)
    return (innovations @ Y.T) @ np.linalg.solve(Y @ Y.T + (members - 1) * np.eye(members), anomalies)
