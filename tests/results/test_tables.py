import csv
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest

from bda_cli import Result
from bda_cli.reproduce.findings import markdown
from bda_cli.results import ranking, tables


def runs(errors, **overrides):
    """None stands for a diverged run."""
    return [
        Result(
            path=Path(f"seed_{seed}.h5"),
            seed=seed,
            status="diverged" if error is None else "complete",
            overrides=overrides,
            scores={} if error is None else {"error": error},
        )
        for seed, error in enumerate(errors)
    ]


@pytest.mark.parametrize(
    ("errors", "median"), [([3, 1, 2], 2), ([1, 2, 4, 9], 3), ([1, 2, None], 2), ([1, None], math.inf)]
)
def test_a_diverged_run_counts_as_infinitely_bad(errors, median):
    assert tables.settings(runs(errors))[0].median("error").value == median


def test_the_best_row_is_not_the_one_whose_survivors_did_well():
    rows = tables.settings(runs([0.1, None, None], a=1) + runs([5, 6, 7], a=2))
    assert [row.values for row in ranking.best(rows, "error")] == [{"a": 2}]


def test_settings_within_each_others_noise_tie():
    rows = tables.settings(runs([1, 2, 3], a=1) + runs([1.2, 2.1, 3.3], a=2) + runs([9, 10, 11], a=3))
    assert [row.values["a"] for row in ranking.best(rows, "error")] == [1, 2]


@pytest.mark.parametrize(
    ("value", "std", "expected"),
    [
        (9.80665, 0.0432, ("9.807", "0.043")),
        (1234.5, 99.7, ("1230", "100")),
        (2.5e-7, 1.2e-9, ("2.500e-7", "1.2e-9")),
    ],
)
def test_a_value_is_rounded_to_match_its_error(value, std, expected):
    assert tables.rounded(value, std) == expected


def test_the_interval_holds_the_true_median_two_times_in_three(rng):
    medians = [tables.settings(runs(rng.lognormal(size=8)))[0].median("error") for _ in range(2000)]
    assert np.mean([median.low < 1 < median.high for median in medians]) == pytest.approx(0.68, abs=0.05)


def test_json_is_strict():
    (run,) = json.loads(tables.as_json(runs([None], a=[1.5])), parse_constant=pytest.fail)
    assert (run["status"], run["overrides"], run["scores"]) == ("diverged", {"a": [1.5]}, {})


def test_a_spreadsheet_finds_no_formula_in_the_csv():
    texts = {"a": "=1+1", "b": "-x", "c": " @sum", "=d": 'one, "two"\nthree'}
    (row,) = csv.DictReader(io.StringIO(tables.as_csv(runs([-0.5], **texts, e=-2))))
    assert [row[key] for key in ("a", "b", "c", "'=d")] == ["'=1+1", "'-x", "' @sum", 'one, "two"\nthree']
    assert (row["e"], row["error"]) == ("-2", "-0.5")


def test_markdown_cells_stay_text():
    assert markdown([["a|b"], ["<i>*x*\n[y](z)"]]) == "| a\\|b |\n| --- |\n| \\<i\\>\\*x\\* \\[y\\](z) |"
