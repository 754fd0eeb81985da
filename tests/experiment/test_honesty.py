"""With no tuning, a run is right within its errors, or names the true cause."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bda_cli import Diverged, Experiment, assimilate, run
from bda_cli.balance import BALANCES, Penalty, Project
from bda_cli.common.machine import cgroup_limits
from bda_cli.experiment import Prior
from bda_cli.filters import FILTERS, Esrf, FreeRun
from bda_cli.integrators import Rk4
from bda_cli.models import Formula, Ode, PendulumChain
from bda_cli.observations import Synthetic
from tests import cases
from tests.cases import estimated, noisy, solved, within_errors

RINGING = Ode(
    coordinates=["x", "y"], parameters={"w": 99, "c": 0.5}, rates=["w*y - c*x", "-w*x - c*y"], q0=[1, 0]
)
TIMES = np.arange(400) / 100
RUNG = {"t": TIMES, "x": noisy(np.exp(-0.2 * TIMES) * np.cos(100 * TIMES), 0.01)}
PRIORS = {"w": (99, 2), "c": (0.5, 0.5)}
EPIDEMIC = Ode(
    coordinates=["S", "I", "R"],
    parameters={"beta": 0.5, "gamma": 0.1, "N": 1000},
    rates=["-beta*S*I/N", "beta*S*I/N - gamma*I", "gamma*I"],
    q0=[990, 10, 0],
)


def test_the_step_is_chosen_for_the_problem():
    outcome = estimated(RUNG, RINGING, PRIORS, {"variance": 1e-4})
    assert within_errors(outcome, w=100, c=0.2)
    assert max(each["std"] for each in outcome.parameters.values()) < 0.02
    assert outcome.warnings == []


def test_a_coarse_step_is_named_with_one_that_will_do():
    def with_step(dt):
        return estimated(RUNG, RINGING, PRIORS, {"variance": 1e-4}, integrator=Rk4(dt=dt))

    warning = with_step(0.01).warnings[0]
    assert warning.startswith("integrator.dt=0.01 is too coarse")
    mended = with_step(float(warning.rpartition("Set integrator.dt=")[2].partition(",")[0]))
    assert (mended.warnings, within_errors(mended, w=100, c=0.2)) == ([], True)


def test_a_twins_truth_does_not_share_the_steps_error():
    undamped = Experiment(model=replace(RINGING, parameters={"w": 60 * np.pi, "c": 0}), duration=10)
    np.testing.assert_allclose(np.hypot(*assimilate(undamped).series["truth/state"].T), 1, atol=1e-3)
    assert "too coarse" in assimilate(replace(undamped, integrator=Rk4(dt=0.01))).warnings[0]


def test_the_step_is_measured_along_the_run():
    chirp = Ode(coordinates=["x", "y"], rates=["t^2*y", "-t^2*x"], q0=[1, 0])
    early, late = (
        assimilate(Experiment(model=chirp, integrator=Rk4(dt=0.01), duration=end)) for end in (2, 12)
    )
    assert (early.warnings, "too coarse" in late.warnings[0]) == ([], True)
    series = assimilate(Experiment(model=chirp, duration=12)).series
    np.testing.assert_allclose(series["truth/state"][:, 0], np.cos(series["time"] ** 3 / 3), atol=1e-3)


def test_what_is_not_observed_is_not_inflated():
    twin = Experiment(model=EPIDEMIC, observations=Synthetic(components=["I"], variance=4), duration=100)
    outcome = assimilate(replace(twin, filter=Esrf(initial_variance=0.05)))
    assert (outcome.scores["forecast_rmse"] < 0.3, outcome.warnings) == (True, [])
    (warning,) = assimilate(replace(twin, filter=Esrf(inflation=1.05), duration=40)).warnings
    assert "blew up" in warning
    assert "filter.inflation=auto" in warning


def test_strong_noise_gives_the_stationary_spread():
    model = Ode(coordinates=["x"], parameters={"a": 5}, rates=["-a*x"], q0=[0])
    data = {"t": np.arange(1, 101), "x": noisy(np.zeros(100), np.sqrt(1.01))}
    outcome = estimated(
        data, model, (), {"variance": 0.01, "start": "model"}, filter=Esrf(process_noise=10, members=200)
    )
    assert (outcome.scores["forecast_spread"], outcome.scores["analysis_spread"]) == pytest.approx(
        (1, 0.1), rel=0.02
    )
    assert outcome.warnings == []


def test_a_root_of_a_negative_level_is_named():
    tank = Ode(coordinates=["h"], parameters={"k": 0.3}, rates=["-k*sqrt(h) + 0.02"], q0=[1])
    times = np.arange(80) / 4
    data = {"t": times, "h": noisy(solved(lambda t, h: 0.02 - 0.3 * np.sqrt(np.abs(h)), [1], times)[0], 0.02)}
    keys = {"observations": {"variance": 4e-4}, "filter": Esrf(process_noise=1e-4)}
    with pytest.raises(Diverged, match=r"sqrt\(h\).*where h = -.*model.positive=\[h\]"):
        estimated(data, tank, **keys)
    assert estimated(data, replace(tank, positive=["h"]), **keys).series["analysis/ensemble"].min() >= 0


def test_a_molecule_is_tracked_only_with_balancing():
    def bond(atom):
        return f"sqrt((x{atom}-xO)^2 + (y{atom}-yO)^2 + (z{atom}-zO)^2)"

    water = Formula(
        coordinates=[axis + atom for atom in "O12" for axis in "xyz"],
        masses=[16] * 3 + [1] * 6,
        define={"a": bond(1), "b": bond(2), "dot": "(x1-xO)*(x2-xO) + (y1-yO)*(y2-yO) + (z1-zO)*(z2-zO)"},
        constraints=["a - 1", "b - 1"],
        potential="10*(acos(dot/(a*b)) - 1.824)^2",
        q0=[0, 0, 0, 1, 0, 0, 0, 1, 0],
        p0=[0, 0, 0, 0, 0, 1, 0, 0, -1],
    )
    twin = Experiment(model=water, observations=Synthetic(variance=0.01), duration=20)
    balanced, plain = assimilate(twin), assimilate(replace(twin, balance=BALANCES["none"]()))
    assert (balanced.scores["forecast_trmse_q"] < 1.1 * 0.105, balanced.warnings) == (True, [])
    assert plain.scores["forecast_trmse_q"] > 3 * 0.105
    assert "balance=project" in plain.warnings[0]


@pytest.mark.parametrize(
    ("twin", "name", "true", "error"),
    [
        (
            Experiment(
                model=Ode(
                    coordinates=["x", "v"], parameters={"μ": 2}, rates=["v", "μ*(1 - x^2)*v - x"], q0=[2, 0]
                ),
                observations=Synthetic(components=["x"]),
                estimate={"μ": Prior(mean=1, std=0.5, positive=True)},
                duration=30,
            ),
            "μ",
            2,
            0.02,
        ),
        (
            Experiment(
                model=PendulumChain(size=1), estimate={"gravity": Prior(mean=8, std=1.5)}, duration=30
            ),
            "gravity",
            9.81,
            0.2,
        ),
    ],
    ids=["van der Pol", "pendulum"],
)
def test_parameters_lie_within_their_standard_errors(twin, name, true, error):
    found = [assimilate(replace(twin, seed=seed)).parameters[name] for seed in range(40)]
    errors, stds = np.array([(each["value"] - true, each["std"]) for each in found]).T
    assert np.sqrt(np.mean(errors**2)) < error
    assert np.sum(np.abs(errors) < 2 * stds) >= 32


def test_a_blow_up_is_reported_and_stored(bda):
    finished = bda("run balance=iau balance.shape=box balance.window=0.1 duration=10 --out out")
    (record,) = json.loads(bda("show --json").out)
    assert "blew up" in record["warnings"][0] + record["message"]
    assert record["warnings"][0] in finished.err


@pytest.mark.parametrize("rows", [[0], [1], [120], [200, 201, 202]], ids=str)
def test_wild_values_move_no_parameter(rows):
    spiked = RUNG | {"x": RUNG["x"] + 3 * np.isin(np.arange(400), rows)}
    outcome = estimated(spiked, RINGING, PRIORS, {"variance": 1e-4})
    assert (within_errors(outcome, w=100, c=0.2), outcome.warnings) == (True, [])
    if rows[0] > 1:
        assert (
            np.rint(100 * outcome.series["time"][outcome.series["observations/rejected"][:, 0] > 0]).tolist()
            == rows
        )


def test_rejecting_does_not_keep_a_filter_from_recovering():
    knocked = RUNG | {"x": noisy(np.exp(-0.2 * TIMES) * np.cos(100 * TIMES + 2 * (TIMES > 2)), 0.01)}
    outcome = estimated(knocked, replace(RINGING, parameters={"w": 100, "c": 0.2}), (), {"variance": 1e-4})
    assert np.abs(outcome.series["analysis/mean"][-100:, 0] - knocked["x"][-100:]).max() < 0.05
    assert outcome.warnings


def test_a_missing_variance_is_estimated_and_a_low_one_is_named():
    (result,) = run(cases.on(RUNG, RINGING, PRIORS))
    (note,) = (note for note in result.observations["notes"] if "estimated from the data" in note)
    assert float(note.rpartition(" ")[2]) == pytest.approx(1e-4, rel=0.3)
    assert "Raise observations.variance" in estimated(RUNG, RINGING, PRIORS, {"variance": 1e-6}).warnings[0]


def test_the_likelihood_finds_the_variance(bda):
    np.savetxt("data.csv", np.transpose(list(RUNG.values())), header="t x")
    right = cases.on(None, replace(RINGING, parameters={"w": 100, "c": 0.2}), (), {"path": "data.csv"})
    run(right, "observations.variance=1e-2,1e-4,1e-5", multirun=True, workers=1)
    assert [line.split()[0] for line in bda("show").out.splitlines() if "← best" in line] == ["0.0001"]


def test_a_wrong_model_is_not_taken_for_a_sure_one():
    wrong = replace(RINGING, parameters={"w": 99.7, "c": 0.2})
    assert "filter.process_noise" in estimated(RUNG, wrong, {"c": (0.5, 0.5)}, {"variance": 1e-4}).warnings[0]


def test_a_duration_past_the_data_and_a_sparse_column_hold_no_surprise():
    sparse = RUNG | {"y": np.where(np.arange(400) == 390, -np.exp(-0.78) * np.sin(390), np.nan)}
    outcome = estimated(sparse, RINGING, PRIORS, {"variance": 1e-4}, duration=10)
    assert (len(outcome.series["time"]), within_errors(outcome, w=100, c=0.2)) == (400, True)
    assert ["the data end" in warning for warning in outcome.warnings] == [True]


def scaled_run(method, balance, L, T, M):
    model = PendulumChain(lengths=L, masses=M, stiffness=[M / T**2, 0.04 * M / T**2], gravity=9.81 * L / T**2)
    observations = Synthetic(interval=0.1 * T, variance=0.05 * L**2)
    outcome = assimilate(
        Experiment(model=model, filter=method, balance=balance, observations=observations, duration=0.5 * T)
    )
    assert not outcome.unconverged
    return outcome.series["analysis/mean"] / np.repeat([L, M * L / T], 4)


@pytest.mark.parametrize(
    ("method", "balance"),
    [
        *((kind(), Project()) for kind in FILTERS.values() if kind is not FreeRun),
        *(
            (Esrf(), kind()) for name, kind in BALANCES.items() if name not in ("kepert", "learned")
        ),  # for flows
        *(
            (Esrf(), Penalty(metric=metric, solver=solver))
            for metric, solver in (("ensemble", "flow"), ("identity", "bfgs"))
        ),
    ],
    ids=lambda each: type(each).__name__,
)
@settings(max_examples=4, phases=[Phase.generate])
@given(powers=st.tuples(*[st.sampled_from([-6, -3.3, 0.5, 2, 6])] * 3))
def test_a_change_of_units_changes_nothing_else(method, balance, powers):
    expected = scaled_run(method, balance, 1, 1, 1)
    np.testing.assert_allclose(
        scaled_run(method, balance, *10.0 ** np.array(powers)), expected, atol=1e-3 * np.abs(expected).max()
    )


@settings(max_examples=6, phases=[Phase.generate])
@given(powers=st.tuples(*[st.sampled_from([-6, -2.5, 3, 6])] * 2))
def test_nor_does_it_for_a_file(powers):
    def found(L, T):
        model = replace(RINGING, parameters={"w": 99 / T, "c": 0.5 / T}, q0=[L, 0])
        priors = {name: (mean / T, std / T) for name, (mean, std) in PRIORS.items()}
        outcome = estimated({"t": T * TIMES[:100], "x": L * RUNG["x"][:100]}, model, priors)
        return [T * value for each in outcome.parameters.values() for value in each.values()]

    np.testing.assert_allclose(found(*10.0 ** np.array(powers)), found(1, 1), rtol=1e-4)


def test_a_control_groups_memory_limit_counts():
    for name, text in {
        "proc/self/cgroup": "0::/slurm/job",
        "sys/fs/cgroup/slurm/memory.max": "4096",
        "sys/fs/cgroup/slurm/job/memory.max": "max",
    }.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    assert cgroup_limits(Path()) == [4096]
