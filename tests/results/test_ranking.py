import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bda_cli import Result
from bda_cli.results import ranking, tables
from bda_cli.results.latex import as_latex


def settings(**samples):
    return tables.settings(
        [
            Result(
                path=Path("out/0/seed.h5"),
                status="complete" if np.isfinite(value) else "diverged",
                seed=seed,
                overrides={"a_b": name},
                scores={"error": value} if np.isfinite(value) else {},
            )
            for name, sample in samples.items()
            for seed, value in enumerate(sample)
        ]
    )


@pytest.mark.parametrize("seeds", [4, 5, 8, 20])
def test_a_win_is_one_by_scipys_paired_tests(seeds):
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(100):
        a = rng.normal(1, 0.3, seeds)
        b = a + rng.normal(0.1, 0.1, seeds)
        p = min(
            stats.ttest_rel(b, a, alternative="greater")[1], stats.binom.sf((b > a).sum() - 1, seeds, 0.5)
        )
        expected = 2 * p < 0.05 and np.median(np.exp(a)) < np.median(np.exp(b))
        assert ranking.beats(*settings(a=np.exp(a), b=np.exp(b)), "error") == expected
        verdicts.add(expected)
    assert verdicts == {True, False}


def test_a_diverged_seed_is_a_loss():
    a = np.arange(1.0, 9)
    assert ranking.beats(*settings(a=a, b=[*(a[:7] + 0.01), np.inf]), "error")
    assert not ranking.beats(*settings(a=[*a[:3], *[np.inf] * 5], b=[np.inf] * 8), "error")


def test_the_summary_in_each_format():
    rows = settings(**{"x&y": [1, 2, 3], "=z": [1.1, 2.1, 3.1], "lost": [np.inf] * 3})
    found = [
        (r["overrides"]["a_b"], r["median"], r["best"], r["tied"])
        for r in json.loads(ranking.as_json(rows, "error"))
    ]
    assert found == [("x&y", 2, True, True), ("=z", 2.1, False, True), ("lost", None, False, False)]
    table = list(csv.DictReader(ranking.as_csv(rows, "error").splitlines()))
    assert [(row["a_b"], row["median"]) for row in table] == [("x&y", "2.0"), ("'=z", "2.1"), ("lost", "")]
    latex = as_latex(rows, "error")
    assert "a b & error" in latex and r"{x\&y} & \textbf{2 $\pm$ 0.87} & 3 & 0 \\" in latex


def test_show_takes_the_summary_flags(bda):
    bda("run -m balance=none,project duration=1 --workers 1 --out out")
    assert [row["overrides"] for row in json.loads(bda("show out --summary --json").out)] == [
        {"balance": "none"},
        {"balance": "project"},
    ]
    assert bda("show out --summary --csv").out.startswith("balance,score,median")
    assert bda("show out --summary --latex").out.startswith(r"\begin{tabular}{lrrr}")
    assert bda("show out --summary").out == bda("show out").out
    assert bda("show out --csv --latex").code == 2
