"""Whole runs on the linear oscillator, against the exact Kalman filter."""

import numpy as np
import pytest

from bda_cli import Experiment, assimilate
from bda_cli.balance import Unbalanced
from bda_cli.experiment import Output
from bda_cli.filters import Denkf, Enkf, EnkfN, Esrf, Ienks, Letkf, Particle
from bda_cli.models import Oscillator
from bda_cli.observations import Synthetic
from tests.reference import kalman

H = 0.001
DRIFT, KICK = np.array([[1, H / 2], [0, 1]]), np.array([[1, 0], [-H, 1]])
FORECAST = np.linalg.matrix_power(DRIFT @ KICK @ DRIFT, 100)  # of (μ, p_μ)
MANY = 20_000
SAMPLING = 10 / np.sqrt(MANY)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (Esrf(inflation=1), 1e-9),
        (Esrf(inflation=1, rotate=True), 1e-9),
        (Letkf(inflation=1), 1e-9),
        (Ienks(inflation=1, lag=1, rotate=False), 1e-9),
        (Ienks(inflation=1, lag=4), 1e-9),
        (Enkf(inflation=1, members=MANY), SAMPLING),
        (EnkfN(members=MANY), SAMPLING),
        (Particle(members=MANY), SAMPLING),
        # Its covariance is off at second order in the gain, which is at most 0.1 here.
        (Denkf(inflation=1), 0.1**2),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_filter_follows_the_kalman_filter(method, tolerance):
    series = assimilate(
        Experiment(
            model=Oscillator(),
            filter=method,
            balance=Unbalanced(),
            observations=Synthetic(components=["mu"], variance=0.5),
            duration=2,
            output=Output(ensemble=True),
        )
    ).series
    first = series["forecast/ensemble"][0][:, ::2]
    mean, covariance = first.mean(axis=0), np.cov(first.T)
    for time, value in enumerate(series["observations/value"]):
        mean, covariance = kalman(mean, covariance, np.eye(1, 2), value, [0.5])
        spread = np.sqrt(np.diag(covariance))
        assert np.abs((series["analysis/mean"][time, ::2] - mean) / spread).max() < tolerance
        assert np.abs(series["analysis/spread"][time, ::2] / spread - 1).max() < tolerance
        mean, covariance = FORECAST @ mean, FORECAST @ covariance @ FORECAST.T
