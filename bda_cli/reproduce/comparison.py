"""Every method on the pendulum and on the three flows, each at its own best inflation."""

from collections.abc import Sequence
from typing import NamedTuple

from bda_cli.reproduce.findings import Claim, Finding, Table, claim
from bda_cli.reproduce.lab import Lab, cell, median
from bda_cli.results.ranking import are_equal, beats
from bda_cli.results.tables import Setting, label

_TUNING = ("seed=100", "repeats=2")
_SCORING = ("seed=0", "repeats=6")
_BALANCES = ("none", "project", "penalty", "blend", "dfi", "iau", "mollified", "vlkf")


class Case(NamedTuple):
    title: str
    score: str
    overrides: tuple[str, ...]
    inflations: str
    stride: int  # of the mollified filter
    more: dict[str, tuple[str, ...]]  # other methods, each with last the key that is tuned
    cured: bool = True  # whether projection is expected to win


def _other_filters(backgrounds: str, bandwidths: str, *var4d: str) -> dict[str, tuple[str, ...]]:
    return {
        "var4d, project": ("filter=var4d", "balance=project", *var4d, f"filter.background={backgrounds}"),
        "implicit, project": ("filter=implicit", "balance=project", f"filter.bandwidth={bandwidths}"),
    }


def _on_a_grid(inflations: str, *names: str) -> dict[str, tuple[str, ...]]:
    return {name: (f"balance={name}", f"filter.inflation={inflations}") for name in (*names, "learned")}


_RING = "1.01,1.02,1.035"
_WATER = "1.01,1.04,1.08"
_SLICE = "1.05,1.2,1.35"
CASES = {
    "double_pendulum": Case(
        "Double pendulum",
        "trmse_q",
        ("duration=100",),
        "1.0,1.02,1.05,1.1,1.2",
        2,
        _other_filters("0.0005,0.002", "0.35,0.45,0.6"),
    ),
    "slow_fast_lorenz96": Case(
        "Slow–fast Lorenz-96", "rmse_h", ("duration=60",), _RING, 2, _on_a_grid(_RING, "kepert"), cured=False
    ),
    "shallow_water": Case(
        "Shallow water", "rmse_p", ("duration=50",), _WATER, 8, _on_a_grid(_WATER, "kepert")
    ),
    "vertical_slice": Case("Vertical slice", "rmse_p", (), _SLICE, 10, _on_a_grid(_SLICE)),
}


def study(lab: Lab) -> Finding:
    tables: list[Table] = []
    claims: list[Claim] = []
    for model, case in CASES.items():
        score = f"forecast_{case.score}"
        methods = {
            name: (
                f"balance={name}",
                *([f"balance.stride={case.stride}"] if name == "mollified" else []),
                f"filter.inflation={case.inflations}",
            )
            for name in _BALANCES
        }
        found = {
            name: _at_its_best(
                lab, f"{model}_{name.partition(',')[0]}", score, (f"model={model}", *case.overrides, *own)
            )
            for name, own in (methods | case.more).items()
        }
        plain = found["none"][0]
        projected = found["project"][0]
        tables.append(
            [
                [case.title, "tuned to", case.score, "against none", "against project"],
                *(
                    [
                        name,
                        tuned,
                        cell(row, score),
                        _versus(row, plain, score),
                        _versus(row, projected, score),
                    ]
                    for name, (row, tuned) in found.items()
                ),
            ]
        )
        ours = f"{cell(projected, score)} against {cell(plain, score)}"
        verdict = _versus(projected, plain, score)
        if case.cured:
            statement = f"{case.title}: project beats the best unbalanced filter"
            claims.append(claim(statement, "better, seed by seed", ours, verdict == "better"))
        else:
            statement = f"{case.title}: project is no worse than the best unbalanced filter"
            holds = verdict not in ("worse", "–")
            claims.append(claim(statement, "not worse, seed by seed", f"{ours}: {verdict}", holds))
    return Finding(
        method="Each model's own twin and filter: the pendulum to time 100, the ring to 60, shallow water to"
        " 50 and the slice to 1,000 s. Each method takes the best of a few inflations on seeds 100 and 101,"
        " and is then scored on seeds 0 to 5. It is better or worse than another only where the paired seeds"
        " show that at the 5% level, and equal only where they show it to lie within 10%. The rules are this"
        " project's own.",
        claims=claims,
        tables=tables,
    )


def _at_its_best(lab: Lab, name: str, score: str, overrides: Sequence[str]) -> tuple[Setting, str]:
    """The last override lists the values to try. The seeds that choose one do not score it."""
    key = overrides[-1].partition("=")[0]
    tried = lab.sweep(f"comparison/{name}_tuning", *overrides, *_TUNING)
    best = label(min(tried, key=lambda row: median(row, score)).values[key])
    (row,) = lab.sweep(f"comparison/{name}", *overrides[:-1], f"{key}={best}", *_SCORING)
    return row, f"{key.removeprefix('filter.')} {best}"


def _versus(row: Setting, other: Setting, score: str) -> str:
    if row is other or not median(row, score) + median(other, score) >= 0:
        return "–"
    if beats(row, other, score):
        return "better"
    if beats(other, row, score):
        return "worse"
    return "equal" if are_equal(row, other, score) else "too few seeds"
