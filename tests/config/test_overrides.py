import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings
from hypothesis import strategies as st

from bda_cli.config.compose import compose
from bda_cli.config.overrides import values

WORDS = st.sampled_from(
    ["01", "12:05", "1e5", "-0", "1_000", "1.50", "007.5", "True", "null", "inf", "e5", "a-01"]
)
ELEMENTS = WORDS | st.from_regex(r"[a-e0-9][a-e0-9_.:-]{0,5}", fullmatch=True)


@settings(max_examples=300)
@given(st.lists(ELEMENTS, min_size=1, max_size=3), st.booleans())
def test_values_are_hydras(elements, as_list):
    text = f"[{','.join(elements)}]" if as_list else ",".join(elements)
    (parsed,) = OverridesParser.create().parse_overrides([f"key={text}"])
    expected = list(parsed.sweep_iterator()) if parsed.is_sweep_override() else [parsed.value()]
    assert repr(values("key", text, (), True)) == repr(expected)


@pytest.mark.parametrize(
    ("text", "swept"),
    [
        ("θ,φ", ["θ", "φ"]),
        ("[θ,φ],[ψ]", [["θ", "φ"], ["ψ"]]),
        ("x^2,x^3", ["x^2", "x^3"]),
        ("[θ,φ]", [["θ", "φ"]]),
    ],
)
def test_any_letters_sweep(text, swept):
    assert values("key", text, (), True) == swept


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("observations.dataset", "01", "01"),
        ("observations.dataset", "12:05", "12:05"),
        ("observations.columns.x1", "007", "007"),
        ("observations.where", "{site:01}", {"site": "01"}),
        ("observations.columns.x1.offset", "05", 5),
        ("model.t0", "2024-01-01T12:05", "2024-01-01T12:05"),
        ("filter.members", "020", 20),
    ],
)
def test_zeros_go_only_where_no_text_is_taken(key, text, value):
    ((chosen, _),) = compose(["observations=file", "observations.path=a", f"{key}={text}"]).jobs
    assert chosen[key] == value
