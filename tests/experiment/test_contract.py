"""What holds for every filter with every balancing method."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from bda_cli import Experiment, InputError, assimilate
from bda_cli.balance import BALANCES
from bda_cli.experiment import Output
from bda_cli.filters import FILTERS
from bda_cli.observations import File

REFUSED = {
    *product(("particle", "ukf", "implicit", "var4d"), ("iau", "mollified")),
    *product(("ukf", "var4d"), ("vlkf",)),
    *product(FILTERS, ("kepert",)),  # the pendulum offers no change of variables
    ("ienks", "mollified"),
}
PAIRS = [
    pair for pair in product(FILTERS, BALANCES) if pair not in REFUSED and "learned" not in pair
]  # no grid
every_pair = pytest.mark.parametrize(("method", "balance"), PAIRS)


def experiment(method, balance, **keys):
    settings = (
        {"members": 300}
        if method == "particle"
        else {"rotate": False}
        if BALANCES[balance].needs_increments
        else {}
    )
    return Experiment(
        filter=FILTERS[method](**settings), balance=BALANCES[balance](), **{"duration": 1.2} | keys
    )


@cache
def outcome(method, balance):
    return assimilate(experiment(method, balance))


@pytest.mark.parametrize(("method", "balance"), sorted(REFUSED))
def test_a_pair_that_makes_no_sense_is_refused_by_name(method, balance):
    with pytest.raises(InputError, match=rf"balance={balance} .* (filter={method}|change of variables)"):
        assimilate(experiment(method, balance))


@every_pair
def test_a_seed_repeats_itself_and_gives_every_method_the_same_data(method, balance):
    first, second = outcome(method, balance), assimilate(experiment(method, balance))
    assert first.scores == second.scores
    assert np.isfinite(list(first.scores.values())).all()
    np.testing.assert_equal(first.series, second.series)
    reference = outcome("none", "none").series
    for name in ("truth/state", "observations/value"):
        np.testing.assert_array_equal(first.series[name], reference[name])
    if method not in ("particle", "ukf", "implicit", "var4d"):  # which have other members
        np.testing.assert_array_equal(first.series["forecast/ensemble"][0], reference["forecast/ensemble"][0])


@every_pair
def test_a_forecast_has_not_seen_the_observation_at_its_time(method, balance):
    twin = outcome("none", "none").series
    table = np.column_stack([twin["time"], twin["observations/value"]])

    every = None if balance == "mollified" else 25

    def series():
        np.savetxt("data.csv", table, delimiter=",", header="t,x1,y1,x2,y2")
        observations = File(path="data.csv", start="model", variance=0.05)
        return assimilate(
            experiment(method, balance, observations=observations, output=Output(every=every))
        ).series

    before = series()
    table[-1, 1:] += 0.1
    after = series()
    of_the_observation = [
        f"forecast/{n}"
        for n in ("innovation", "standardised_innovation", "log_likelihood", "surprise", "rank")
    ]
    stored = [n for n in before if n.startswith(("forecast", "trajectory")) and n not in of_the_observation]
    assert {"forecast/mean", "forecast/ensemble", "trajectory/ensemble" if every else "forecast/mean"} <= set(
        stored
    )
    for name in stored:
        np.testing.assert_array_equal(before[name], after[name], err_msg=name)
    assert np.array_equal(before["analysis/mean"], after["analysis/mean"]) == (method == "none")


# The particle filter moves only the few members that it duplicates, and a free run moves none.
@pytest.mark.parametrize("method", sorted(FILTERS.keys() - {"none", "particle"}))
@pytest.mark.parametrize("balance", ["blend", "penalty", "project", "dfi"])
def test_balancing_takes_most_of_the_fast_energy_away(method, balance):
    balanced, plain = (
        outcome(method, name).scores["forecast_oscillatory_energy"] for name in (balance, "none")
    )
    assert balanced < plain / 3
