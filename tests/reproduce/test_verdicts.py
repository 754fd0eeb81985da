from pathlib import Path

import numpy as np
import pytest

from bda_cli.balance import Balancer, Blend
from bda_cli.reproduce import blending
from bda_cli.reproduce.findings import disputed


def test_the_published_values_are_the_papers():
    table = np.genfromtxt(Path(__file__).parents[1] / "data/paper_blending.csv", delimiter=",", skip_header=1)
    assert table[0, 1] == blending.PLAIN
    np.testing.assert_array_equal(np.transpose([blending.WINDOWS, *blending.PUBLISHED.values()]), table[1:])


def test_the_reproduction_passes(bda):
    finished = bda("reproduce failure start --out out")
    assert finished.code == 0
    assert "4 pass, 0 known difference(s), 0 missed" in finished.out
    assert Path("out/report.md").read_text(encoding="utf-8").count("| pass |") == 4
    assert Path("out/failure.png").exists()


def test_it_fails_with_the_balancing_broken(bda, monkeypatch):
    monkeypatch.setattr(Blend, "bind", lambda *_, **__: Balancer())
    assert bda("reproduce failure start --out out --workers 1").code == 1
    assert Path("out/report.md").read_text(encoding="utf-8").count("| miss |") == 3


def test_failed_runs_are_a_miss(bda, monkeypatch):
    monkeypatch.setattr(Blend, "bind", lambda *_: 1 / 0)
    assert bda("reproduce failure --out out --workers 1").code == 1


@pytest.mark.parametrize(
    ("holds", "as_known", "verdict"),
    [(True, False, "pass"), (False, True, "differs"), (False, False, "miss")],
)
def test_a_known_difference_excuses_no_other(holds, as_known, verdict):
    assert disputed("", "", "", holds, as_known).verdict == verdict
