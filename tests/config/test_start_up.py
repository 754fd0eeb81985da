"""What spares a command Hydra's import gives what Hydra would."""

import subprocess
import sys
from datetime import date

from hypothesis import example, given
from hypothesis import strategies as st

from bda_cli.config import grammar, overrides
from bda_cli.config.compose import compose
from bda_cli.config.options import with_options

WORDS = [
    "true",
    "False",
    "null",
    "NULL",
    "inf",
    "nan",
    "none",
    "e",
    "E",
    "-",
    "+",
    ".",
    "_",
    "0",
    "17",
    "x",
    "é",
]


@given(st.lists(st.sampled_from(WORDS), min_size=1, max_size=4).map("".join))
@example("1e-3")
@example("-0.25E17")
def test_a_plain_value_is_read_as_hydra_reads_it(text):
    if overrides._PLAIN.fullmatch(text):
        assert repr(overrides.values("k", text, (), False)) == repr(grammar.values("k", text, (), False))


def test_a_cached_composition_is_hydras(monkeypatch):
    monkeypatch.setenv("BDA_CACHE_DIR", "cache")
    fresh, cached = (with_options(["model=lorenz96", "sweep=blend_window"], []) for _ in range(2))
    assert cached == fresh
    assert (cached.tree["model"]["name"], cached.swept["balance"]) == ("lorenz96", "blend")


def test_a_second_command_does_without_hydra_until_it_needs_a_resolver():
    script = (
        "import sys; from bda_cli.config.compose import compose;"
        "print(compose(['model=lorenz63', 'duration=1.5']).jobs[0][1]['duration'], 'hydra' in sys.modules);"
        "print(compose(['model=lorenz63', 'seed=${now:%Y}']).jobs[0][1]['seed'])"
    )
    compose(["model=lorenz63"])
    before = date.today().year
    *found, year = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert found == ["1.5", "False"]
    assert before <= int(year) <= date.today().year
