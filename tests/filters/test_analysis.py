"""Each filter's analysis, against the Kalman formulas."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power
from scipy.optimize import minimize_scalar

from bda_cli import Experiment, assimilate
from bda_cli.filters import FILTERS, Context, Denkf, Enkf, EnkfN, Esrf, Filter, Ienks, Letkf, Particle
from bda_cli.filters.anomalies import inflate, rotate
from bda_cli.filters.localisation import gaspari_cohn
from bda_cli.filters.transform import inverse_root
from bda_cli.models import Function, Lorenz63, Lorenz96
from bda_cli.observations import Observation, Synthetic
from tests.reference import kalman

SIZE = 8
SYSTEM = Lorenz96(size=SIZE).build()


@st.composite
def problems(draw):
    """With more members than observations, and with fewer."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    members, observed = draw(st.integers(2, 15)), draw(st.integers(1, SIZE))
    index = rng.permutation(SIZE)[:observed]
    observation = Observation(rng.standard_normal(observed), rng.uniform(0.1, 2, observed), index)
    return rng.standard_normal((members, SIZE)) @ rng.standard_normal((SIZE, SIZE)), observation


def analysed(method, ensemble, observation):
    context = Context(SYSTEM, np.random.default_rng(1))
    return method.analyse(ensemble, ensemble.take(observation.components, axis=1), observation, context)


def moments(ensemble):
    return ensemble.mean(axis=0), np.cov(ensemble.T)


def exact(ensemble, observation):
    value, variance, index = observation
    return kalman(*moments(ensemble), np.eye(SIZE)[index], value, variance)


def test_worked_analysis(worked):
    observation = Observation(np.array(worked["observation"]), np.full(4, 0.05), np.arange(4))
    analysis = analysed(Esrf(), np.array(worked["forecast_ensemble"]), observation)
    assert_allclose(analysis, worked["esrf_analysis"], atol=1e-9, rtol=0)


@pytest.mark.parametrize("method", [Esrf(), Letkf(half_width=1e9)], ids=["esrf", "letkf"])
@given(problem=problems())
def test_a_square_root_filter_makes_the_kalman_update(method, problem):
    for ours, expected in zip(moments(analysed(method, *problem)), exact(*problem), strict=True):
        assert_allclose(ours, expected, atol=1e-9)


@given(problem=problems())
def test_the_perturbed_filter_has_the_kalman_mean(problem):
    assert_allclose(analysed(Enkf(), *problem).mean(axis=0), exact(*problem)[0], atol=1e-9)


@given(problem=problems())
def test_the_deterministic_filter_exceeds_the_kalman_covariance_by_its_known_term(problem):
    ensemble, (_, variance, index) = problem
    P, H = np.cov(ensemble.T), np.eye(SIZE)[index]
    KH = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag(variance)) @ H
    (mean, covariance), expected = moments(analysed(Denkf(), *problem)), exact(*problem)
    assert_allclose(mean, expected[0], atol=1e-9)
    assert_allclose(covariance, expected[1] + KH @ P @ KH.T / 4, atol=1e-9)


@pytest.mark.parametrize("members", [5, 12])
def test_the_finite_size_filter_follows_its_formulas(members, rng):
    ensemble, value, m = rng.standard_normal((members, SIZE)), 2 * rng.standard_normal(6), members
    A, d, e = (ensemble - ensemble.mean(axis=0)).T, value - ensemble.mean(axis=0)[:6], 1 + 1 / m
    Y, R = A[:6], 0.5 * np.eye(6)
    zeta = minimize_scalar(
        lambda z: d @ np.linalg.solve(R + Y @ Y.T / z, d) + e * z + m * np.log(m / z),
        bounds=(1e-3, m / e),
        options={"xatol": 1e-9},
    ).x
    mean = ensemble.mean(axis=0) + A @ Y.T @ np.linalg.solve(Y @ Y.T + zeta * R, d)
    anomalies = np.sqrt(m - 1) * A @ fractional_matrix_power(zeta * np.eye(m) + Y.T @ Y / 0.5, -0.5)
    analysis = analysed(EnkfN(), ensemble, Observation(value, np.diag(R).copy(), np.arange(6)))
    assert_allclose(analysis, mean + anomalies.T, atol=1e-4)


@given(problem=problems())
def test_each_site_of_the_local_filter_makes_a_kalman_update_with_tapered_errors(problem):
    ensemble, (value, variance, index) = problem
    mean, covariance = moments(analysed(Letkf(half_width=1.3), *problem))
    for site in range(SIZE):
        distance = np.minimum((index - site) % SIZE, (site - index) % SIZE)
        tapered = variance / np.maximum(gaspari_cohn(distance / 1.3), 1e-30)
        expected = exact(ensemble, (value, tapered, index))
        assert_allclose(
            [mean[site], covariance[site, site]], [expected[0][site], expected[1][site, site]], atol=1e-8
        )


def test_the_taper_has_its_published_values():
    assert_allclose(gaspari_cohn(np.array([0, 0.5, 1, 1.5, 2, 3])), [1, 263 / 384, 5 / 24, 19 / 1152, 0, 0])


@pytest.mark.parametrize("iterations", [1, 3])
@given(problem=problems())
def test_the_smoother_is_exact_for_a_linear_model(iterations, problem):
    prior, observation = problem
    model = np.eye(SIZE) + 0.4 * np.eye(SIZE, k=1)

    def rerun(members):
        return np.hstack([members @ model, (members @ model)[:, observation.components]])

    smoothed, analysis = Ienks(iterations=iterations).iterate(prior, rerun(prior), observation, rerun)
    analysis = analysis[:, :SIZE]
    assert_allclose(smoothed @ model, analysis, atol=1e-8)
    for ours, expected in zip(moments(analysis), exact(prior @ model, observation), strict=True):
        assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize("method", [Enkf(), Particle(resample_below=1, jitter=0)], ids=["enkf", "particle"])
def test_a_sampling_filter_agrees_to_sampling_error(method, rng):
    ensemble = rng.standard_normal((200_000, SIZE)) @ (np.eye(SIZE) + 0.5 * np.eye(SIZE, k=1))
    observation = Observation(np.array([0.8, -0.5]), np.array([1.0, 2.0]), np.array([1, 4]))
    for ours, expected in zip(
        moments(analysed(method, ensemble, observation)), exact(ensemble, observation), strict=True
    ):
        assert_allclose(ours, expected, atol=5 * 1.25 * np.sqrt(2 / 100_000))  # five standard errors


@given(problem=problems())
def test_rotation_keeps_the_moments_and_inflation_scales_them(problem):
    ensemble = problem[0]
    mean, covariance = moments(ensemble)
    for changed, factor in ((rotate(ensemble, np.random.default_rng(0)), 1), (inflate(ensemble, 1.5), 2.25)):
        assert_allclose(changed.mean(axis=0), mean, atol=1e-10)
        assert_allclose(np.cov(changed.T), factor * covariance, atol=1e-9)


@pytest.mark.parametrize("shape", [(4, 6), (9, 2)])
def test_rotation_forgets_which_member_was_where(shape, rng):
    ensemble = rng.standard_normal(shape)
    average = np.mean([rotate(ensemble, rng) for _ in range(2500)], axis=0)
    assert np.abs((average - ensemble.mean(axis=0)) / ensemble.std(axis=0)).max() < 5 / np.sqrt(2500)


def test_a_parameter_learns_from_observations_anywhere(rng):
    system = replace(Lorenz96(size=20).build(), estimated=("forcing",))
    ensemble, observation = rng.standard_normal((10, 21)), Observation(np.ones(1), np.ones(1), np.array([10]))
    local, whole = (
        method.analyse(ensemble, ensemble[:, 10:11].copy(), observation, Context(system, rng))
        for method in (Letkf(half_width=1), Esrf())
    )
    assert_allclose(local[:, 20], whole[:, 20])
    assert_allclose(local[:, 0], ensemble[:, 0])


def test_a_plug_in_gets_an_operator_that_is_whitened_like_its_values():
    class Var3d(Filter):
        def analyse(self, ensemble, predicted, observation, context):
            H = context.jacobian(ensemble.mean(axis=0))
            return ensemble + (observation.value - predicted) @ np.linalg.solve(
                H @ H.T + np.diag(observation.variance), H
            )

    R, model = np.array([[1, 0.4], [0.4, 0.25]]), Function(step=lambda x, t, dt: x, q0=[1, 2])
    series = assimilate(
        Experiment(
            model=model, filter=Var3d(inflation=1.0), observations=Synthetic(covariance=R), duration=0.1
        )
    ).series
    x, y = series["forecast/mean"][0], series["observations/value"][0]
    assert_allclose(series["analysis/mean"][0], x + np.linalg.solve(np.eye(2) + R, y - x), atol=1e-8)


@pytest.mark.parametrize("size", [2, 20, 41])
@pytest.mark.parametrize("largest", [0, 1e-9, 1, 900])
def test_the_inverse_root_is_that_of_the_eigenvectors(size, largest, rng):
    vectors = np.linalg.qr(rng.standard_normal((size, size)))[0]
    values = largest * np.linspace(0, 1, size) ** 3
    root = inverse_root(vectors * values @ vectors.T)
    np.testing.assert_allclose(root, vectors / np.sqrt(1 + values) @ vectors.T, atol=2e-13)


@pytest.mark.parametrize("relax_to", ["anomalies", "spread"])
def test_relaxation_goes_part_of_the_way_back_to_the_forecast(relax_to):
    def ensembles(**keys):
        method = FILTERS["esrf"](inflation=1.0, **keys)
        series = assimilate(Experiment(model=Lorenz63(), filter=method, duration=0.1, burn_in=0)).series
        return series["forecast/ensemble"][0], series["analysis/ensemble"][0]

    (forecast, plain), (_, relaxed) = ensembles(), ensembles(relaxation=0.3, relax_to=relax_to)
    np.testing.assert_allclose(relaxed.mean(axis=0), plain.mean(axis=0))
    part = partial(np.std, axis=0) if relax_to == "spread" else lambda x: x - x.mean(axis=0)
    np.testing.assert_allclose(part(relaxed), 0.7 * part(plain) + 0.3 * part(forecast), atol=1e-12)
