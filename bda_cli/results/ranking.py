"""Which settings of a sweep are best, and its table for a paper or a script."""

import csv
import io
import json
import math
import statistics
from collections.abc import Sequence
from typing import Any, Literal

from bda_cli.results.tables import Setting, cell, grouped, label, sign

_SIGNIFICANCE = 0.05
_FEWEST_PAIRS = 4  # fewer seeds say too little about their own scatter
_ALIKE = 1.1  # errors that the seeds show to lie within this factor count as equal
_ALIKE_LIKELIHOOD = 2.0  # and so do log-likelihoods within this, which Akaike's rule gives two parameters

# Against the best. The seeds can tell neither an equal one nor an undecided one from it.
Verdict = Literal["best", "equal", "undecided", "worse"]


def verdicts(rows: Sequence[Setting], score: str, by: str | None = None) -> list[Verdict]:
    """Of each setting, among those with its value of the key `by`."""
    found = []
    groups = grouped(rows, [by] if by else [])
    leaders = {name: best(own, score) for name, own in groups.items()}
    for row in rows:
        leading = leaders[(label(row.values[by]),) if by else ()]
        found.append(_verdict(row, leading, score))
    return found


def _verdict(row: Setting, leading: list[Setting], score: str) -> Verdict:
    if row not in leading:
        return "worse"
    if row == leading[0]:
        return "best"
    return "equal" if are_equal(leading[0], row, score) else "undecided"


def are_equal(first: Setting, second: Setting, score: str) -> bool:
    """Whether the whole 90% interval of their difference is small: Schuirmann's two one-sided tests."""
    from scipy.special import stdtrit

    gains, logarithmic = _gains(first, second, score)
    ours = first.median(score).value
    margin = _ALIKE_LIKELIHOOD if score == "log_likelihood" else (_ALIKE - 1) * abs(ours)
    if gains and not any(gains):
        return True
    if len(gains) < _FEWEST_PAIRS or not all(map(math.isfinite, gains)):
        noise = 0 if score == "log_likelihood" else math.hypot(_noise(first, score), _noise(second, score))
        return abs(second.median(score).value - ours) + 2 * noise < margin
    reach = stdtrit(len(gains) - 1, 1 - _SIGNIFICANCE) * statistics.stdev(gains) / math.sqrt(len(gains))
    return bool(abs(statistics.fmean(gains)) + reach < (math.log(_ALIKE) if logarithmic else margin))


def _gains(first: Setting, second: Setting, score: str) -> tuple[list[float], bool]:
    """By how much the first is better on each common seed; and whether that is a logarithm.

    Errors differ by factors, so their logarithms are compared.
    """
    ours = first.by_seed(score)
    theirs = second.by_seed(score)
    pairs = [(ours[seed], theirs[seed]) for seed in ours if seed in theirs]
    logarithmic = sign(score) > 0 and all(min(pair) > 0 for pair in pairs)
    gains = [math.log(b) - math.log(a) if logarithmic else sign(score) * (b - a) for a, b in pairs]
    return [gain for gain in gains if not math.isnan(gain)], logarithmic  # NaN where both diverged


def best(rows: Sequence[Setting], score: str) -> list[Setting]:
    """The setting with the best median, and after it those that the seeds cannot tell from it."""
    finite = [row for row in rows if math.isfinite(row.median(score).value)]
    finite.sort(key=lambda row: sign(score) * row.median(score).value)
    return [row for row in finite if not beats(finite[0], row, score)]


def beats(first: Setting, second: Setting, score: str) -> bool:
    """Equal seeds share their truth and their noise, so settings are compared seed by seed."""
    gap = sign(score) * (second.median(score).value - first.median(score).value)
    if not gap > 0 or (score == "log_likelihood" and gap < _ALIKE_LIKELIHOOD):
        return False
    gains, logarithmic = _gains(first, second, score)
    if len(gains) >= _FEWEST_PAIRS:
        return min(_sign_test(gains), _t_test(gains)) < _SIGNIFICANCE
    noises = [_noise(row, score) for row in (first, second)]
    if logarithmic and first.median(score).value > 0:
        medians = [row.median(score).value for row in (first, second)]
        gap = math.log(medians[1] / medians[0])
        noises = [noise / median for noise, median in zip(noises, medians, strict=True)]
    noise = math.hypot(*noises)
    return gap > (2 * noise if math.isfinite(noise) else 0)


def _sign_test(gains: Sequence[float]) -> float:
    """The two-sided p of so many wins. It stays sharp where one seed loses track."""
    wins = sum(gain > 0 for gain in gains)
    decided = sum(gain != 0 for gain in gains)
    return 2 * sum(math.comb(decided, k) for k in range(wins, decided + 1)) / (1 << decided)


def _t_test(gains: Sequence[float]) -> float:
    """The two-sided p of Student's paired test, if the mean is a gain."""
    from scipy.special import stdtr

    if not all(map(math.isfinite, gains)) or (mean := statistics.fmean(gains)) <= 0:
        return 1.0
    error = statistics.stdev(gains) / math.sqrt(len(gains))
    return float(2 * stdtr(len(gains) - 1, -mean / error)) if error else 0.0


def _noise(row: Setting, score: str) -> float:
    """The standard error of a setting's score: between its seeds, and for few seeds from within each run."""
    within = [run.score_errors[score] for run in row.runs if score in run.score_errors]
    few = statistics.fmean(within) / math.sqrt(len(within)) if 0 < len(within) < _FEWEST_PAIRS else 0.0
    return max(row.median(score).uncertainty, few)


def summary(rows: Sequence[Setting], score: str, by: str | None = None) -> list[dict[str, Any]]:
    """A record for each setting. `tied` holds for all those, the best included, that cannot be told apart."""
    found = verdicts(rows, score, by)
    groups = [label(row.values[by]) if by else "" for row in rows]
    contested = {group for group, each in zip(groups, found, strict=True) if each in ("equal", "undecided")}
    return [
        {
            "overrides": row.values,
            "score": score,
            "median": _finite(row.median(score).value),
            "uncertainty": _finite(row.median(score).uncertainty) if row.sample(score)[1:] else None,
            "seeds": len(row.runs),
            "diverged": row.count("diverged"),
            "warned": sum(bool(run.warnings) for run in row.runs),
            "best": verdict == "best",
            "tied": verdict != "worse" and group in contested,
            "verdict": verdict,
        }
        for row, group, verdict in zip(rows, groups, found, strict=True)
    ]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def as_json(rows: Sequence[Setting], score: str, by: str | None = None) -> str:
    return json.dumps(summary(rows, score), indent=2, allow_nan=False)


def as_csv(rows: Sequence[Setting], score: str, by: str | None = None) -> str:
    records = summary(rows, score, by)
    text = io.StringIO()
    header = [*records[0]["overrides"], *list(records[0])[1:]]
    lines = ([*swept.values(), *rest] for swept, *rest in map(dict.values, records))
    csv.writer(text, lineterminator="\n").writerows(map(cell, line) for line in (header, *lines))
    return text.getvalue()
