"""Estimated parameters, and what a fit says about them."""

from collections.abc import Sequence
from statistics import median, stdev
from typing import Any

from bda_cli.cli.terminal import say, table
from bda_cli.results import Result
from bda_cli.results.tables import rounded


def show(runs: Sequence[Result]) -> None:
    if not runs:
        return
    for title, found in (
        ("parameter", [run.parameters for run in runs]),
        ("derived", [run.derived for run in runs]),
        ("start", [run.fit.get("start", {}) for run in runs]),
        ("noise", [run.noise if len(runs) > 1 else _present(run) for run in runs]),
    ):
        if found[0]:
            say()
            header = ["value", "standard error"]
            if len(runs) > 1:
                header = ["median value", "median standard error", "scatter between seeds"]
            table(
                [title, *header],
                [_row(name, [each[name] for each in found if name in each]) for name in found[0]],
            )
    if runs[0].fit:
        say()
        if len(runs) == 1:
            _one_fit(runs[0].fit)
        else:
            _many_fits(runs)


def _present(run: Result) -> dict[str, dict[str, float]]:
    """Its noise levels, without the process noise of a fit that has none."""
    none = any(each["chosen"] and not each["process_noise"] for each in run.fit.get("candidates", ()))
    return {name: each for name, each in run.noise.items() if each["value"] or not none}


def _row(name: str, estimates: list[dict[str, float]]) -> list[str]:
    values = [each["value"] for each in estimates]
    value, std = rounded(median(values), median(each["std"] for each in estimates))
    return [name, value, f"± {std}", *([f"{stdev(values):.2g}"] if len(values) > 1 else [])]


def _one_fit(fit: dict[str, Any]) -> None:
    candidates = fit.get("candidates", [])
    if len(candidates) > 1:
        _candidates(candidates)
    ending = "converged" if fit["converged"] else "did not converge"
    say(f"The fit {ending} after {fit['passes']} passes over the data.")
    if len(candidates) > 1:  # whose table has the log-likelihood
        say(f"AIC {fit['aic']:.1f}.")
    else:
        say(f"Log-likelihood {fit['log_likelihood']:.1f}, AIC {fit['aic']:.1f}.")
    for name, profile in fit.get("profiles", {}).items():
        lower, upper = (
            "no end" if profile[end] is None else f"{profile[end]:.5g}" for end in ("lower", "upper")
        )
        say(f"The 95% profile-likelihood interval of {name} is from {lower} to {upper}.")
    strong = [f"{a} and {b} {value:+.3f}" for a, b, value in fit["correlations"]]
    say(f"Strong correlations: {'; '.join(strong[:10]) or 'none'}.")
    if not fit["converged"]:
        return
    p = fit["whiteness"]
    verdict = "show no autocorrelation" if p > 0.05 else "may be correlated"
    if not fit["white"]:
        verdict = "are not white"
    say(f"The innovations {verdict} (Ljung–Box p = {p:.2g}).")
    for note in fit["notes"]:
        say(note)


def _candidates(candidates: list[dict[str, Any]]) -> None:
    """A column for each, so that the plain least-squares answer is always on the screen."""
    lines = [
        ["process noise", *("yes" if each["process_noise"] else "no" for each in candidates)],
        ["log-likelihood", *(f"{each['log_likelihood']:.1f}" for each in candidates)],
        *(
            [name, *(" ± ".join(rounded(**each["parameters"][name])) for each in candidates)]
            for name in candidates[0]["parameters"]
        ),
        ["", *map(_standing, candidates)],
    ]
    table(["candidate", *(f"start {each['start']}" for each in candidates)], lines)
    say()


def _standing(candidate: dict[str, Any]) -> str:
    if candidate["chosen"]:
        return "↑ chosen"
    return "" if candidate["converged"] else "not converged"


def _many_fits(runs: Sequence[Result]) -> None:
    say(f"{sum(run.fit['converged'] for run in runs)} of {len(runs)} fits converged.")
    for name, true in runs[0].fit.get("truth", {}).items():
        inside = sum(
            abs(run.parameters[name]["value"] - true) <= 1.96 * run.parameters[name]["std"] for run in runs
        )
        say(f"The 95% interval of {name} holds its true value, {true:g}, in {inside} of {len(runs)}.")
