"""Which settings of a sweep are best, and its table for a paper or a script."""

import csv
import io
import json
import math
import re
import statistics
from collections.abc import Sequence
from typing import Any

from bda_cli.common.text import printable
from bda_cli.results.tables import Setting, cell, formatted, label, sign

_SIGNIFICANCE = 0.05
_FEWEST_PAIRS = 4  # fewer seeds say too little about their own scatter
_LATEX = {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": "$<$",
    ">": "$>$",
    "±": r"$\pm$",
    "–": "--",
}


def best(rows: Sequence[Setting], score: str) -> list[Setting]:
    """The setting with the best median, and after it those that the seeds cannot tell from it."""
    finite = [row for row in rows if math.isfinite(row.median(score).value)]
    finite.sort(key=lambda row: sign(score) * row.median(score).value)
    return [row for row in finite if not beats(finite[0], row, score)]


def beats(first: Setting, second: Setting, score: str) -> bool:
    """Equal seeds share their truth and their noise, so settings are compared seed by seed."""
    gap = sign(score) * (second.median(score).value - first.median(score).value)
    if not gap > 0 or (score == "log_likelihood" and gap < 2):
        return False
    ours = first.by_seed(score)
    theirs = second.by_seed(score)
    gains = [sign(score) * (theirs[seed] - ours[seed]) for seed in ours if seed in theirs]
    gains = [gain for gain in gains if not math.isnan(gain)]  # where both diverged
    if len(gains) >= _FEWEST_PAIRS:
        return min(_sign_test(gains), _t_test(gains)) < _SIGNIFICANCE
    noise = math.hypot(_noise(first, score), _noise(second, score))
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


def summary(rows: Sequence[Setting], score: str) -> list[dict[str, Any]]:
    """A record for each setting. `tied` holds for all those, the best included, that cannot be told apart."""
    leading = [i for each in best(rows, score) for i, row in enumerate(rows) if row is each]
    return [
        {
            "overrides": row.values,
            "score": score,
            "median": _finite(row.median(score).value),
            "uncertainty": _finite(row.median(score).uncertainty) if row.sample(score)[1:] else None,
            "seeds": len(row.runs),
            "diverged": row.count("diverged"),
            "warned": sum(bool(run.warnings) for run in row.runs),
            "best": i in leading[:1],
            "tied": i in leading and len(leading) > 1,
        }
        for i, row in enumerate(rows)
    ]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def as_json(rows: Sequence[Setting], score: str) -> str:
    return json.dumps(summary(rows, score), indent=2, allow_nan=False)


def as_csv(rows: Sequence[Setting], score: str) -> str:
    records = summary(rows, score)
    text = io.StringIO()
    header = [*records[0]["overrides"], *list(records[0])[1:]]
    lines = ([*swept.values(), *rest] for swept, *rest in map(dict.values, records))
    csv.writer(text, lineterminator="\n").writerows(map(cell, line) for line in (header, *lines))
    return text.getvalue()


def as_latex(rows: Sequence[Setting], score: str) -> str:
    """A tabular that needs no package. The best score is bold, and so are those tied with it."""
    header = [*rows[0].values, score, "seeds", "diverged"]
    lines = [" & ".join(map(_escaped, header)) + r" \\", r"\hline"]
    for row, record in zip(rows, summary(rows, score), strict=True):
        value = _escaped(formatted(row, score))
        value = rf"\textbf{{{value}}}" if record["best"] or record["tied"] else value
        swept = (f"{{{_escaped(label(each))}}}" for each in row.values.values())  # braces guard a leading [
        lines.append(" & ".join([*swept, value, str(record["seeds"]), str(record["diverged"])]) + r" \\")
    columns = "l" * len(rows[0].values) + "rrr"
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"])


def _escaped(text: str) -> str:
    return re.sub(r"[\\^~<>±–&%$#_{}]", lambda c: _LATEX.get(c[0], "\\" + c[0]), printable(text))
