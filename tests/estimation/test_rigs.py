"""Real rigs, whose recordings are third-party data and lie outside the project."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from bda_cli import fit
from bda_cli.config import schema
from bda_cli.config.compose import compose
from bda_cli.integrators import Propagator, Rk4
from tests.observations.test_filmed_pendulum import RIGS

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not RIGS.exists(), reason="set BDA_RIGS to the folder with the recordings"),
]

ENCODERS = RIGS / "multi_arm/DoublePendulumDataForParameterEstimation.mat"
PUBLISHED = {"A": 1.7958, "B": 0.88237, "C": 105.885, "D": 50.109}


def fitted(rig, path, published):
    result = fit(f"experiment={rig}", f"observations.path={path}", "output.series=false")
    return result, {name: result.parameters[name]["value"] for name in published}


def test_the_published_constants_give_the_published_free_run():
    model = schema.experiment(
        compose(["experiment=encoder_pendulum", "observations.path=none"]).jobs[0][1]
    ).model
    system = replace(model, parameters=PUBLISHED | {"k1": 0.0754, "k2": 0.0032}).build()
    errors = []
    for piece in loadmat(ENCODERS)["Y_vad"].ravel():
        states = piece.T - [np.pi, np.pi, 0, 0]
        path = Propagator(system, Rk4()).path(states[:1], len(states) - 1, 0.001)[0][:, 0]
        errors.append((path - states[1:])[:, :2])
    assert np.sqrt(np.mean(np.concatenate(errors) ** 2)) == pytest.approx(0.0072, abs=5e-5)


def test_the_encoder_pendulums_constants():
    assert fitted("encoder_pendulum", ENCODERS, PUBLISHED)[1] == pytest.approx(PUBLISHED, rel=0.005)


def test_the_positioning_stages_constants():
    published = {"M": 95.11, "Fv": 203.5, "Fc": 20.39, "offset": -3.165}
    assert fitted("emps", RIGS / "emps/DATA_EMPS.mat", published)[1] == pytest.approx(published, rel=0.02)


def test_the_film_is_forecast_within_four_fifths_of_a_millimetre():
    result, _ = fitted("filmed_arms", RIGS / "ibm_double_pendulum/0.csv", {})
    assert result.scores["innovation_rms"] * 91 / 602.1 < 0.8
