"""Fair comparisons, and their table for a paper."""

from pathlib import Path

import pytest

from bda_cli.results import Result
from bda_cli.results.latex import as_latex, escaped
from bda_cli.results.ranking import verdicts
from bda_cli.results.tables import Setting


def setting(errors, **values):
    runs = [
        Result(path=Path(), status="complete", seed=i, scores={"rmse": each}) for i, each in enumerate(errors)
    ]
    return Setting(values, runs)


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        ([3, 20, 30, 90], "worse"),  # their differences scatter too much for a t-test
        ([0.151, 0.159, 0.163, 0.169], "equal"),
        ([0.1, 0.3, 0.12, 0.5], "undecided"),
        ([0.15, 0.16, 0.16, 0.17], "equal"),
    ],
)
def test_errors_are_compared_by_their_ratios(errors, verdict):
    rows = [setting([0.15, 0.16, 0.16, 0.17], method="a"), setting(errors, method="b")]
    assert verdicts(rows, "rmse") == ["best", verdict]
    assert as_latex(rows, "rmse").count("textbf") == 1 + (verdict == "equal")


def test_the_best_is_chosen_within_each_group_and_those_are_the_columns():
    errors = {("a", 2): 1, ("b", 2): 5, ("a", 1): 70, ("b", 1): 9}
    rows = [setting([each], method=method, size=size) for (method, size), each in errors.items()]
    assert verdicts(rows, "rmse", "size") == ["best", "worse", "worse", "best"]
    assert r"{a} & 70 & \textbf{1} \\" in as_latex(rows, "rmse", "size")


def test_any_name_becomes_plain_latex():
    assert escaped("μ_Ω é x₁ 水") == r"$\mu$\_$\Omega$ \'{e} x$_{1}$ (U+6C34)"
