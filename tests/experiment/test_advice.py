"""Following a remedy removes the refusal or the warning that gave it."""

import re

import numpy as np
import pytest

import bda_cli
from bda_cli import InputError

BOUNCING = (
    "model=ode",
    "model.coordinates=[x]",
    "model.rates=[-x]",
    "model.q0=[1]",
    "model.events=[{at:[0.5],set:{x:1}}]",
    "duration=1",
)


def remedy(message):
    return re.findall(r"(?:[Uu]se|Set) ((?:balance|filter)[\w.]*=\w+)", message)[-1]


@pytest.mark.parametrize(
    "keys",
    [
        (*BOUNCING, "balance=dfi"),
        (*BOUNCING, "balance=project"),
        ("model=lorenz63", "duration=1", "filter=particle", "balance=iau"),
        ("model=lorenz63", "duration=1", "balance=penalty"),
        ("duration=1", "balance=learned"),
        ("duration=1", "filter=ukf", "balance=vlkf"),
    ],
)
def test_a_refusal_recommends_what_is_accepted(keys):
    with pytest.raises(InputError) as refusal:
        bda_cli.run(*keys)
    assert bda_cli.run(*keys, remedy(str(refusal.value)))[0].status == "complete"


@pytest.mark.parametrize(
    "keys",
    [
        ("balance=none",),
        ("balance=project", "model.epsilon=0.1"),
        ("balance=penalty", "model.epsilon=0.1"),
        (
            "balance=project",
            "model.epsilon=1e-4",
            "integrator.dt=1e-4",
            "filter.inflate_before_balance=false",
        ),
    ],
)
def test_a_warning_recommends_what_helps(keys):
    (before,) = bda_cli.run(*keys, "duration=50")
    (after,) = bda_cli.run(*keys, "duration=50", remedy(before.warnings[-1]))
    assert after.scores["forecast_trmse_q"] < 0.33 < before.scores["forecast_trmse_q"]


def test_a_start_off_the_constraints_is_named_before_the_run(bda):
    first = bda("run model.q0=[1.05,0,2,0] duration=1").err.partition("Warning: ")[2]
    assert first.startswith("model.q0 lies 0.05 off the constraints")
    assert "[1, 0, 2, 0]" in first
    assert "off the constraints" not in bda("run model.q0=[0.707,0.707,1.414,1.414] duration=1").err


def test_the_mean_target_gives_all_members_one_imbalance(pendulum):
    keys = "balance=penalty", "balance.gamma=1", "balance.weight=1e8", "duration=0.3", "output.ensemble=true"
    spreads = [
        np.ptp(
            pendulum.linearise(bda_cli.run(*keys, f"balance.target={each}")[0]["analysis/ensemble"][-1])[0],
            axis=0,
        )
        for each in ("mean", "member")
    ]
    assert (spreads[0] < 0.1 * spreads[1]).all()
