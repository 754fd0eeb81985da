"""Runs gathered by setting, and exported."""

import csv
import io
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from bda_cli.common.errors import InputError, suggest
from bda_cli.common.text import spreadsheet_safe
from bda_cli.results.reader import FINISHED, Result

_RANKED_BY = ("forecast_trmse_q", "forecast_rmse", "log_likelihood", "innovation_rms")
_SEEDS = ("seed", "repeats")
_HIGHER_IS_BETTER = ("log_likelihood",)


class Median(NamedTuple):
    """Over seeds, between the order statistics that hold the true median with about 68% confidence."""

    value: float
    low: float
    high: float

    @property
    def uncertainty(self) -> float:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Setting:
    """The runs that differ only in their seed."""

    values: dict[str, Any]  # of the keys that vary in the sweep
    runs: list[Result]

    def count(self, *statuses: str) -> int:
        return sum(run.status in statuses for run in self.runs)

    def sample(self, score: str) -> list[float]:
        """A score, or `seconds`, of each finished run. A diverged run is infinitely bad."""
        if score == "seconds":
            return [run.seconds for run in self.runs if run.status == "complete" and run.seconds is not None]
        finished = [run for run in self.runs if run.status in FINISHED]
        return [
            run.scores.get(score, sign(score) * math.inf)
            for run in finished
            if score in run.scores or not run.scores
        ]

    def by_seed(self, score: str) -> dict[int | None, float]:
        return {run.seed: value for run in self.runs for value in Setting({}, [run]).sample(score)}

    def median(self, score: str) -> Median:
        ordered = sorted(self.sample(score))
        if not ordered:
            return Median(math.nan, math.nan, math.nan)
        reach = 0.5 / math.sqrt(len(ordered))
        return Median(*(_quantile(ordered, share) for share in (0.5, 0.5 - reach, 0.5 + reach)))


def _quantile(ordered: Sequence[float], share: float) -> float:
    position = min(max(share * len(ordered) - 0.5, 0), len(ordered) - 1)
    below = ordered[math.floor(position)]
    above = ordered[math.ceil(position)]
    if math.isinf(above) or math.isinf(below):
        return above if math.isinf(above) else below
    return below + (position % 1) * (above - below)


def settings(results: Sequence[Result]) -> list[Setting]:
    groups = _by_job(results)
    described = [_overrides(runs[0]) for runs in groups]
    if len({_folder(runs[0]) for runs in groups}) > 1 or len({frozenset(each) for each in described}) > 1:
        groups, described = _across_commands(groups, described)
    keys = dict.fromkeys(key for each in described for key in each)
    varying = [key for key in keys if any(each.get(key) != described[0].get(key) for each in described)]
    if len({json.dumps([each.get(key) for key in varying]) for each in described}) < len(described):
        varying.append("folder")
        described = [
            each | {"folder": _folder(runs[0]).name} for each, runs in zip(described, groups, strict=True)
        ]
    return [
        Setting({key: each.get(key) for key in varying}, runs)
        for each, runs in zip(described, groups, strict=True)
    ]


def _folder(result: Result) -> Path:
    """That of its command. Seeds swept as jobs lie in sibling folders."""
    folder = result.path.parent
    return folder.parent if folder.name.isdigit() else folder


def _overrides(result: Result) -> dict[str, Any]:
    """`~key` has removed a key, which leaves its default."""
    given = {key: value for key, value in result.overrides.items() if key not in _SEEDS}
    return {key: "default" if value == "???" else value for key, value in given.items()}


def _by_job(results: Sequence[Result]) -> list[list[Result]]:
    """A sweep that has grown may have stated other keys for the later seeds of a job."""
    groups = defaultdict(list)
    first: dict[Path, Result] = {}
    for result in results:
        if result.seed is not None:  # a stray file belongs to no setting
            own = (
                first.setdefault(result.path.parent, result)
                if result.config and result.path.parent.name.isdigit()
                else result
            )
            groups[_folder(own), json.dumps(_overrides(own))].append(result)
    return list(groups.values())


def _across_commands(
    groups: list[list[Result]], described: list[dict[str, Any]]
) -> tuple[list[list[Result]], list[dict[str, Any]]]:
    """What one command has stated, another has left to its config. The seeds of one setting are joined."""
    configs = [_config(runs) for runs in groups]
    keys = list(dict.fromkeys(key for each in described for key in each))
    filled = [
        {key: own.get(key, _looked_up(config, key)) for key in keys}
        for own, config in zip(described, configs, strict=True)
    ]
    for one, other in combinations(range(len(groups)), 2):
        if filled[one] == filled[other] and configs[one] and configs[other]:
            for key in _differing(configs[one], configs[other]):
                filled = [
                    {**own, key: _looked_up(each, key)} for own, each in zip(filled, configs, strict=True)
                ]
    joined: dict[int, list[Result]] = {}
    for number, runs in enumerate(groups):
        seeds = {run.seed for run in runs}
        alike = (i for i in joined if filled[i] == filled[number] and configs[i] == configs[number])
        home = next((i for i in alike if seeds.isdisjoint(run.seed for run in joined[i])), number)
        joined.setdefault(home, []).extend(runs)
    return list(joined.values()), [filled[number] for number in joined]


def _config(runs: Sequence[Result]) -> dict[str, Any]:
    import yaml

    text = next((run.config for run in runs if run.config), "{}")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return {key: value for key, value in yaml.load(text, loader).items() if key not in (*_SEEDS, "output")}


def _looked_up(config: Any, key: str) -> Any:
    for name in key.split("."):
        config = config.get(name) if isinstance(config, dict) else None
    return config["name"] if isinstance(config, dict) and "name" in config else config


def _differing(one: Any, other: Any, key: str = "") -> list[str]:
    """The keys in which two configs differ. Another option counts as one key."""
    if not (isinstance(one, dict) and isinstance(other, dict)) or one.get("name") != other.get("name"):
        return [key] * (one != other)
    names = [name for name in one if name in other]
    return [
        each for name in names for each in _differing(one[name], other[name], f"{key}.{name}".lstrip("."))
    ]


def grouped(rows: Sequence[Setting], keys: Sequence[str]) -> dict[tuple[str, ...], list[Setting]]:
    """By the labels of their values of these keys."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(label(row.values[key]) for key in keys)].append(row)
    return dict(groups)


def swept_key(rows: Sequence[Setting], name: str, flag: str) -> str:
    """The key of that name, which may lack its group. Raises `InputError` unless it is swept."""
    keys = list(rows[0].values) if rows else []
    found = [key for key in keys if key == name] or [key for key in keys if key.endswith(f".{name}")]
    if len(found) != 1:
        remedy = suggest(name, keys) if keys else "Name a sweep, or several folders."
        raise InputError(f"{flag} {name} is not a key in which these runs differ. {remedy}")
    return found[0]


def ranking_score(results: Sequence[Result], chosen: str | None = None) -> str:
    """The chosen score, or else the first of `_RANKED_BY` that all runs have."""
    scored = [result.scores for result in results if result.scores]
    known = dict.fromkeys(["seconds", *(name for scores in scored for name in scores)])
    if chosen:
        if chosen not in known:
            raise InputError(f"--score {chosen} is not a score of these runs. {suggest(chosen, known)}")
        return chosen
    return next((name for name in _RANKED_BY if all(name in scores for scores in scored)), _RANKED_BY[-1])


def leads(scores: Iterable[str]) -> dict[str, list[int]]:
    """The leads at which each score is known, from names such as `lead_3_rmse`."""
    found = defaultdict(list)
    for name in scores:
        match = re.fullmatch(r"lead_(\d+)_(.+)", name)
        if match:
            found[match[2]].append(int(match[1]))
    return {
        name: sorted(set(each)) for name, each in sorted(found.items(), key=lambda each: each[0] == "spread")
    }


def sign(score: str) -> int:
    """1 where lower is better, and else −1."""
    return -1 if score in _HIGHER_IS_BETTER else 1


def formatted(row: Setting, score: str, digits: int = 4) -> str:
    median = row.median(score)
    if not math.isfinite(median.value):
        return "diverged" if math.isinf(median.value) else "–"
    value = f"{median.value:.1f}" if score == "log_likelihood" else f"{median.value:.{digits}g}"
    return f"{value} ± {median.uncertainty:.2g}" if len(row.sample(score)) > 1 else value


def rounded(value: float, std: float) -> tuple[str, str]:
    """The standard error to two digits, and the value to the same place."""
    if not (0 < std < math.inf and math.isfinite(value)):
        return f"{value:.4g}", f"{std:.2g}"
    if not value:
        return "0", f"{std:.2g}"
    place = math.floor(math.log10(float(f"{std:.1e}"))) - 1
    if abs(value) < 10.0**place:  # which would round it away
        return f"{value:.2g}", rounded(std, std)[1]
    power = math.floor(math.log10(max(abs(value), std)))
    if -4 < power < 7:
        return f"{round(value, -place):.{max(-place, 0)}f}", f"{round(std, -place):.{max(-place, 0)}f}"
    digits, _, exponent = f"{std:.1e}".partition("e")
    return f"{value / 10.0**power:.{power - place}f}e{power}", f"{digits}e{int(exponent)}"


def label(value: Any) -> str:
    """A config value as a person would type it."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def as_json(results: Sequence[Result]) -> str:
    fields = ["status", "seed", "seconds", "overrides", "scores", "unconverged", "observations", "message"]
    fields += ["parameters", "noise", "derived", "fit", "warnings", "warning_codes"]
    runs = [{"path": str(run.path), **{name: getattr(run, name) for name in fields}} for run in results]
    return json.dumps(runs, indent=2, allow_nan=False)


def as_csv(results: Sequence[Result]) -> str:
    rows = [
        {"path": str(run.path), "status": run.status, "seed": run.seed, "seconds": run.seconds}
        | {key: value for key, value in run.overrides.items() if key != "seed"}
        | run.scores
        | {"unconverged": sum(run.unconverged.values())}
        | {
            f"{kind}_{name}{suffix}": each[part]
            for kind, found in (("parameter", run.parameters), ("noise", run.noise), ("derived", run.derived))
            for name, each in found.items()
            for part, suffix in (("value", ""), ("std", "_std"))
        }
        | {"warnings": " ".join(run.warnings)}
        for run in results
    ]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    table: list[list[Any]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in table)
    return text.getvalue()


def cell(value: Any) -> Any:
    if isinstance(value, str):
        return spreadsheet_safe(value)
    return label(value) if isinstance(value, bool | list | dict) else value
