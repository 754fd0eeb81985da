"""Scores against their definitions."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from bda_cli import Experiment, assimilate
from bda_cli.experiment import Prior, diagnostics, scores
from bda_cli.kernels.moments import means_and_spreads
from tests.reference import Chain


def test_each_score_follows_from_the_stored_members():
    outcome = assimilate(Experiment(duration=3, burn_in=1))
    series, chain = {name: values[10:] for name, values in outcome.series.items()}, Chain()
    truth, expected = series["truth/state"], {}
    for stage in ("forecast", "analysis"):
        members = series[f"{stage}/ensemble"]
        error = members.mean(axis=1) - truth
        tangential = np.array([e[4:] - chain.P(z[:4]) @ e[4:] for e, z in zip(error, truth, strict=True)])
        pairs = np.abs(members[:, None] - members[:, :, None]).mean()
        states = members.reshape(-1, 8)
        expected |= {
            f"{stage}_trmse_q": np.sqrt(np.sum(error[:, :4] ** 2) / 20),
            f"{stage}_trmse_p_tangential": np.sqrt(np.sum(tangential**2) / 20),
            f"{stage}_rmse": np.sqrt(np.mean(error**2, axis=1)).mean(),
            f"{stage}_spread": np.sqrt(members.var(axis=1, ddof=1).mean(axis=1)).mean(),
            f"{stage}_crps": np.abs(members - truth[:, None]).mean() - pairs / 2,
            f"{stage}_residual": np.median([np.linalg.norm(chain.g(z[:4])) for z in states]),
            f"{stage}_oscillatory_energy": np.median([chain.energies(z[:4], z[4:])[0] for z in states]),
        }
    innovation = series["observations/value"] - series["forecast/mean"][:, :4]
    expected |= {"innovation_rms": np.sqrt(np.sum(innovation**2) / 20), "lost_fraction": 0, "outliers": 0}
    expected["log_likelihood"] = sum(
        multivariate_normal.logpdf(e, cov=np.cov(members[:, :4].T) + 0.05 * np.eye(4))
        for e, members in zip(innovation, series["forecast/ensemble"], strict=True)
    )
    assert outcome.scores == pytest.approx(expected, rel=1e-9)

    below = np.sum(series["forecast/ensemble"] < truth[:, None], axis=1)
    assert outcome.series["forecast/rank"].tolist() == np.bincount(below.ravel(), minlength=21).tolist()


def test_weighted_members_give_a_gaussians_moments_and_crps():
    x = np.linspace(-8, 8, 4001)
    members, weights = x[None, ::-1, None], norm.pdf(x)[None] / norm.pdf(x).sum()
    closed_form = 0.7 * (2 * norm.cdf(0.7) - 1) + 2 * norm.pdf(0.7) - 1 / np.sqrt(np.pi)
    assert diagnostics.crps(members, weights, np.array([[0.7]])).item() == pytest.approx(
        closed_form, rel=1e-5
    )
    np.testing.assert_allclose(np.ravel(means_and_spreads(members.copy(), weights)), [0, 1], atol=1e-3)


@pytest.mark.parametrize("observed", [1, 4, 40])
def test_a_calibrated_filter_is_not_lost_and_an_overconfident_one_is(observed, rng):
    values = rng.standard_normal((2000, observed))
    for factor, low, high in ((1, 0, 0.002), (10, 0.6, 1)):
        surprise = diagnostics.innovations(factor * values, factor * values)["surprise"]
        assert low <= np.mean(surprise > 1) <= high


@pytest.mark.parametrize("rows", [300, 301])
@pytest.mark.parametrize("ties", [False, True])
def test_the_streamed_median_is_exact(rows, ties, rng, monkeypatch):
    monkeypatch.setattr(scores, "_SLICE", 50)
    values = rng.integers(0, 3, (rows, 7)).astype(float) if ties else rng.lognormal(0, 5, (rows, 7))
    assert scores.median(values, 3) == np.median(values[3:])


def test_an_estimates_time_mean_leaves_out_the_burn_in():
    outcome = assimilate(Experiment(duration=3, burn_in=2, estimate={"gravity": Prior(mean=7, std=2)}))
    estimates = outcome.series["estimate/mean"][:, 0]
    assert outcome.scores["estimate_gravity"] == pytest.approx(estimates[20:].mean(), rel=1e-12)
    assert outcome.parameters == {
        "gravity": {"value": estimates[-1], "std": outcome.series["estimate/spread"][-1, 0]}
    }
