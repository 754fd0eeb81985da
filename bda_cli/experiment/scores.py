"""A finished run's scores, from its series. These may be arrays or, read in slices, datasets on disk."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

_SLICE = 2**18  # values in memory at a time


def score(
    series: Mapping[str, Any], skip: int, estimated: Sequence[str] = (), fields: Sequence[str] = ()
) -> dict[str, float]:
    """The scores over all but the first `skip` analysis times."""
    scores = {}
    for stage in _STAGES:
        for name, source, statistic in _staged(fields):
            if f"{stage}/{source}" in series:
                scores[f"{stage}_{name}"] = statistic(series[f"{stage}/{source}"], skip)
    for name, source, statistic in _staged(fields):
        if f"leads/{source}" in series:
            for lead, values in enumerate(series[f"leads/{source}"][skip:].T, 1):
                values = values[~np.isnan(values)]
                if len(values):
                    scores[f"lead_{lead}_{name}"] = statistic(values, 0)
    surprise = series["forecast/surprise"][skip:]
    if np.isfinite(surprise).any():
        scores["innovation_rms"] = _root_mean_square(series["forecast/innovation"], skip)
        scores["lost_fraction"] = float(np.mean(surprise[np.isfinite(surprise)] > 1))
        scores["log_likelihood"] = float(np.sum(series["forecast/log_likelihood"][skip:]))
    rejected = series["observations/rejected"]
    rows = max(1, _SLICE // rejected.shape[1])
    scores["outliers"] = float(
        sum(rejected[k : k + rows].any(axis=1).sum() for k in range(0, len(rejected), rows))
    )
    for column, name in enumerate(estimated):
        estimates = series["estimate/mean"][skip:, column]
        scores[f"estimate_{name}"] = float(estimates.mean())
        scores[f"final_estimate_{name}"] = float(estimates[-1])
    return scores


def standard_errors(series: Mapping[str, Any], skip: int, fields: Sequence[str] = ()) -> dict[str, float]:
    """Of the scores that are means over time, from how they vary between ten stretches of the run."""
    errors = {}
    sources = {
        f"{stage}_{name}": (f"{stage}/{source}", f)
        for stage in _STAGES
        for name, source, f in _staged(fields)
    }
    for name, (source, statistic) in (
        sources | {"innovation_rms": ("forecast/innovation", _root_mean_square)}
    ).items():
        if source in series and statistic is not median:
            values = series[source][skip:]
            parts = [
                statistic(part, 0) for part in np.array_split(values[np.isfinite(values)], 10) if len(part)
            ]
            if len(parts) > 1:
                errors[name] = float(np.std(parts, ddof=1) / np.sqrt(len(parts)))
    return {name: error for name, error in errors.items() if np.isfinite(error)}


def _staged(fields: Sequence[str]) -> list[tuple[str, str, Callable[[Any, int], float]]]:
    """Each score of a stage, the series that it comes from, and how."""
    return [*_STAGED, *((f"rmse_{name}", f"rmse_{name}", _mean) for name in fields)]


def _mean(values: Any, skip: int) -> float:
    return float(np.mean(values[skip:]))


def _root_mean_square(values: Any, skip: int) -> float:
    return float(np.sqrt(np.nanmean(np.square(values[skip:]))))


def median(values: Any, skip: int) -> float:
    """The exact median of non-negative values of shape (time, member), without holding them all."""
    count = (len(values) - skip) * values.shape[1]
    if count <= _SLICE:
        parted = np.partition(values[skip:], count // 2, axis=None)  # np.median would partition thrice
        return float(parted[: (count + 1) // 2].max() + parted[count // 2]) / 2
    return float(np.mean([_select(values, skip, rank) for rank in {(count - 1) // 2, count // 2}]))


def _select(values: Any, skip: int, rank: int) -> float:
    """The value of that rank. Such floats sort like their bits, so each pass fixes 16 more of those."""
    prefix = 0
    for shift in (48, 32, 16, 0):
        counts = np.zeros(2**16, dtype=np.int64)
        for bits in _matching(values, skip, prefix, shift + 16):
            counts += np.bincount(bits >> shift & 0xFFFF, minlength=2**16)
        digit = int(counts.cumsum().searchsorted(rank, side="right"))
        rank = rank - int(counts[:digit].sum())
        prefix = prefix << 16 | digit
        if counts[digit] <= _SLICE:
            candidates = np.concatenate(list(_matching(values, skip, prefix, shift)))
            prefix = np.partition(candidates, rank)[rank]
            break
    return float(np.int64(prefix).view(float))


def _matching(values: Any, skip: int, prefix: int, shift: int) -> Iterator[Any]:
    rows = max(1, _SLICE // values.shape[1])
    for first in range(skip, len(values), rows):
        bits = np.abs(values[first : first + rows]).view(np.int64).ravel()
        yield bits if shift == 64 else bits[bits >> shift == prefix]


_STAGES = ("forecast", "analysis")
_STAGED = (
    ("trmse_q", "error_q", _root_mean_square),
    ("trmse_p_tangential", "error_p_tangential", _root_mean_square),
    ("rmse", "rmse", _mean),
    ("spread", "rms_spread", _mean),
    ("crps", "crps", _mean),
    ("residual", "residual", median),
    ("oscillatory_energy", "oscillatory_energy", median),
)
