"""Whole runs, against what the settings say must happen."""

import numpy as np
import pytest
from scipy.linalg import expm

from bda_cli import Diverged, Experiment, assimilate, run
from bda_cli.balance import Unbalanced
from bda_cli.experiment import Output, Prior, Truth
from bda_cli.filters import Esrf, FreeRun
from bda_cli.integrators import Rk4
from bda_cli.models import Ode
from bda_cli.observations import File
from tests.reference import Chain, kalman

ROTATION = Ode(coordinates=["x", "y"], parameters={"a": 1}, rates=["a*y", "-x"], q0=[1, 0])


def turning(**keys):
    return assimilate(Experiment(model=ROTATION, integrator=Rk4(dt=0.01), balance=Unbalanced(), **keys))


@pytest.mark.long
@pytest.mark.parametrize(
    ("balance", "low", "high"), [("none", 1.8, 2.1), ("blend", 0, 0.32), ("penalty", 0, 0.26)]
)
def test_the_papers_experiment(balance, low, high):
    results = run(f"balance={balance}", "repeats=8", "output.series=false")
    assert low < np.median([result.scores["forecast_trmse_q"] for result in results]) < high


def test_irregular_times_and_gaps_follow_the_kalman_filter():
    table = np.array([[0.0137, 1, 0.1], [0.4, np.nan, -0.3], [0.40001, np.nan, np.nan], [7.777, 0.2, np.nan]])
    np.savetxt("data.txt", table, header="t x y")
    variance = np.array([0.1, 0.3])
    observations = File(path="data.txt", start="model", variance=variance)
    series = turning(observations=observations, filter=Esrf(inflation=1), duration=None).series

    first = series["forecast/ensemble"][0]
    mean, covariance, now = first.mean(axis=0), np.cov(first.T), table[0, 0]
    for row, (time, *value) in enumerate(table):
        step = expm(np.array([[0, 1], [-1, 0]]) * (time - now))
        seen, now = np.isfinite(value), time
        mean, covariance = kalman(
            step @ mean, step @ covariance @ step.T, np.eye(2)[seen], np.array(value)[seen], variance[seen]
        )
        np.testing.assert_allclose(series["analysis/mean"][row], mean, atol=1e-8)
        np.testing.assert_allclose(series["analysis/spread"][row] ** 2, covariance.diagonal(), atol=1e-8)


def test_process_noise_adds_its_variance_for_each_unit_of_time():
    series = turning(filter=FreeRun(members=5000, initial_variance=0, process_noise=0.3), duration=2.1).series
    np.testing.assert_allclose(series["forecast/spread"].T ** 2, [0.3 * series["time"]] * 2, rtol=1e-6)


def test_process_noise_excites_no_fast_oscillation():
    quiet, noisy = (
        assimilate(Experiment(filter=FreeRun(process_noise=noise), balance=Unbalanced(), duration=0.3)).series
        for noise in (0, 1)
    )
    assert noisy["forecast/spread"][-1].sum() > 1.2 * quiet["forecast/spread"][-1].sum()
    assert noisy["forecast/oscillatory_energy"].mean() < 0.01  # a normal kick would bring 0.1


def test_the_truth_block_changes_the_truth_alone():
    free = FreeRun(initial_variance=0)
    series = turning(filter=free, truth=Truth(parameters={"a": 4}, dt=0.001), duration=1).series
    time = series["time"]
    np.testing.assert_allclose(series["truth/state"][:, 0], np.cos(2 * time), atol=1e-10)
    np.testing.assert_allclose(series["forecast/mean"][:, 0], np.cos(time), atol=1e-8)

    starts = {
        turning(truth=Truth(variance=1), seed=seed, duration=0.1).series["truth/state"][0, 0]
        for seed in (0, 0, 1)
    }
    assert len(starts) == 2


def test_gravity_is_estimated():
    results = run("estimate.gravity={mean:8,std:1.5}", "duration=100", "burn_in=50", "repeats=8")
    assert np.median([result.scores["estimate_gravity"] for result in results]) == pytest.approx(
        9.81, rel=0.03
    )


def test_a_parameter_without_influence_keeps_within_its_prior():
    idle = Ode(coordinates=["x"], parameters={"a": 1}, rates=["-x"], q0=[1])
    experiment = Experiment(
        model=idle,
        integrator=Rk4(),
        balance=Unbalanced(),
        duration=50,
        estimate={"a": Prior(mean=1, std=0.5)},
    )
    assert assimilate(experiment).series["estimate/spread"].max() < 1


def test_the_trajectory_holds_every_nth_step_and_changes_nothing():
    plain, traced = (assimilate(Experiment(duration=0.3, output=Output(every=n))) for n in (None, 1))
    assert traced.scores == plain.scores
    series = traced.series
    np.testing.assert_allclose(series["trajectory/time"], np.arange(301) / 1000, atol=1e-12)
    np.testing.assert_array_equal(series["trajectory/ensemble"][100::100], series["forecast/ensemble"])
    np.testing.assert_array_equal(series["trajectory/truth"][100::100], series["truth/state"])
    ramp = [*np.linspace(0, 1, 50), *[1] * 50]
    np.testing.assert_allclose(series["trajectory/alpha"], [1] * 101 + ramp * 2)

    before, after = series["trajectory/ensemble"][110:112, 0]
    np.testing.assert_allclose(after, Chain().step(before, 0.001, ramp[10]), atol=1e-9)
    energies = Chain().energies(*np.split(after, 2))
    stored = [series[f"trajectory/{name}"][111, 0] for name in ("oscillatory_energy", "energy")]
    np.testing.assert_allclose(stored, energies, rtol=1e-8)

    thinned = assimilate(Experiment(duration=0.3, output=Output(every=7))).series
    np.testing.assert_array_equal(thinned["trajectory/ensemble"], series["trajectory/ensemble"][::7])


def test_a_diverged_run_keeps_its_data_and_has_no_scores(bda):
    blow_up = "model=ode model.coordinates=[x] model.rates=[x*x] model.q0=[1] duration=5"  # x = 1/(1 − t)
    finished = bda(f"run {blow_up} filter=none filter.initial_variance=0 --out out")
    assert finished.code == 1
    assert "stopped being finite by time 1.1" in finished.out
    (result,) = run(*blow_up.split(), "filter=none", "filter.initial_variance=0")
    assert (result.status, result.scores) == ("diverged", {})
    assert len(result["time"]) == len(result["forecast/mean"]) == 10

    with pytest.raises(Diverged, match="the ensemble stopped"):
        turning(filter=FreeRun(inflation=1e30), duration=1)


def test_solvers_that_do_not_converge_are_counted_and_reported(bda):
    finished = bda(
        "run balance=penalty balance.gamma=1 duration=100 filter.inflate_before_balance=false --out out"
    )
    assert "penalty solve(s) did not converge" in finished.err
    assert '"penalty":' in bda("show --json").out


def test_a_truth_is_shared_only_where_it_is_the_same():
    changes = [
        "seed=1",
        "model.gravity=9",
        "truth.parameters.gravity=8",
        "truth.dt=0.0005",
        "truth.variance=0.01",
    ]
    first, same, *others = (
        run("duration=1", *change, out=str(i))[0]["truth/state"]
        for i, change in enumerate([[], *zip(changes)])
    )
    assert np.array_equal(first, same)
    assert len({each.tobytes() for each in (first, *others)}) == 5
