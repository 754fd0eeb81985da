"""IBM's filmed double pendulum, which is third-party data and lies outside the project."""

import os
from pathlib import Path

import pytest

from bda_cli import run

RIGS = Path(os.environ.get("BDA_RIGS", Path(__file__).parents[3] / "shared/data")).resolve()
FILM = Path(os.environ.get("BDA_FILM", RIGS / "ibm_double_pendulum/0.csv"))

pytestmark = pytest.mark.skipif(not FILM.exists(), reason="set BDA_FILM to run 0 of IBM's dataset")


@pytest.mark.parametrize("first", [0, 1, 777, 4321, 12_000])
def test_balancing_tracks_the_film_from_any_frame(first):
    Path("film.csv").write_text("".join(FILM.read_text().splitlines(keepends=True)[first:]))
    film = "experiment=filmed_pendulum", "observations.path=film.csv"
    plain, *balanced = (
        result.scores["innovation_rms"]
        for result in run(*film, "balance=none,blend,project", multirun=True, workers=1)
    )
    assert max(balanced) < 2.6e-3
    # Late in the film the motion is so gentle that, from a good start, the plain filter stays in balance too.
    assert max(balanced) < plain / (5 if first < 10_000 else 1)


def test_the_mass_ratio_is_found():
    prior = "estimate.masses_1={mean:3,std:1.2}"
    (result,) = run("experiment=filmed_pendulum", f"observations.path={FILM}", prior)
    assert 5.9 < result.scores["estimate_masses_1"] < 6.6


def test_losing_the_pendulum_is_reported_with_the_remedy(bda):
    finished = bda("run", "experiment=filmed_pendulum", f"observations.path={FILM}", "filter.process_noise=0")
    assert "Raise filter.process_noise" in finished.err
