"""What a fit found, and every reason to doubt it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from bda_cli.checks.growth import growing_errors
from bda_cli.common.errors import RunWarning
from bda_cli.fitting import identifiability
from bda_cli.fitting.choose import Candidate, critical_value
from bda_cli.fitting.estimates import Estimates, Table
from bda_cli.fitting.point import evaluate
from bda_cli.fitting.problem import Fit
from bda_cli.fitting.profile import profile

_STRONG = 0.9  # correlation
_AS_LIKELY = 3.0  # of log-likelihood: within a factor of 20
_DISTINCT = 3.0  # standard errors

Remark = RunWarning | str  # a warning, or a note


def findings(fit: Fit, best: Estimates, status: str, passes: int) -> list[dict[str, Any]]:
    """For each recording, by their name in a result file.

    A search whose `status` is not "complete" gets no more passes.
    """
    unknowns = best.unknowns
    point = best.point
    candidate = best.candidate
    p, quantity, correlation = identifiability.whiteness(point)
    converged = candidate.converged and status == "complete"
    if converged:
        remarks = [*_remarks(fit, best, p, quantity, correlation)]
        profiles = _profiles(fit, best)
        remarks += _open_ends(profiles)
    else:  # all else that the residuals show may come from that
        remarks = [_unconverged(status)]
        profiles = {}
    parameters = best.table(unknowns.is_parameter)
    for name, each in profiles.items():
        parameters[name] |= {end: each[end] for end in ("lower", "upper") if each[end] is not None}
    names = unknowns.names
    truth = unknowns.setup.truth
    summary = {
        "converged": converged,
        "profiles": profiles,
        "passes": passes,
        "log_likelihood": point.log_likelihood,
        "aic": 2 * candidate.size - 2 * point.log_likelihood,
        "candidates": [
            _described(each, each.kind == candidate.kind)
            for _, each in sorted(fit.candidates.items(), key=lambda e: e[0][::-1])
        ],
        "correlations": [
            [names[i], names[j], float(best.correlations[i, j])]
            for i, j in np.argwhere(np.triu(np.abs(best.correlations) > _STRONG, 1)).tolist()
        ],
        "white": p >= fit.problem.rules.level,
        "whiteness": p,
        "notes": [each for each in remarks if isinstance(each, str)],
        "truth": {name: truth.system.parameters[name] for name in unknowns.system.estimated} if truth else {},
    }
    common = {
        "parameters": parameters,
        "noise": best.table(unknowns.is_level) | _absent_noise(fit, best),
        "derived": best.derived(),
        "warnings": [each for each in remarks if isinstance(each, RunWarning)],
    }
    return [common | {"fit": summary | {"start": best.start(i)}} for i in range(len(fit.problem.setups))]


def _remarks(fit: Fit, best: Estimates, p: float, quantity: int, correlation: float) -> Iterator[Remark]:
    """On a fit that has converged. The last arguments are those from `identifiability.whiteness`."""
    yield from _at_bounds(best)
    yield from _choice(fit, best)
    yield from _identifiability(best)
    yield from _priors(best)
    yield from _rivals(fit, best)
    yield from _outliers(fit, best)
    if not fit.chaotic:
        yield from _given_start(best)
    if p < fit.problem.rules.level:
        message = (
            f"The innovations of {best.unknowns.observed[quantity]} are not white (autocorrelation up to"
            f" {correlation:.2f}): the model misses something, so the standard errors are too small."
            " Or this is a poor optimum: try other guesses, or more of them with fit.starts."
        )
        yield RunWarning("not-white", message)
    elif fit.chaotic:
        yield from _roughness(fit, best)
    yield from islice(_error_growth(best), 1)


def _roughness(fit: Fit, best: Estimates) -> Iterator[Remark]:
    """That of a chaotic fit, where no floor on the process noise has removed it."""
    count = int(best.unknowns.is_parameter.sum())
    if not count:
        return
    roughness = identifiability.roughness(best.candidate.likelihood, best.point, count)
    if roughness >= fit.problem.rules.rough:
        yield RunWarning(
            "rough-likelihood",
            "The data are too noisy or too sparse for this chaotic motion. The likelihood is rough, so the"
            " values may be off by several standard errors. Measure more often, or more exactly.",
        )


def _profiles(fit: Fit, best: Estimates) -> dict[str, dict[str, Any]]:
    """Of the parameters in `fit.profile`. A name stands for its values in all recordings."""
    wanted = best.unknowns.setup.experiment.fit.profile
    names = best.unknowns.names[best.unknowns.parameters]
    chosen = [i for i, name in enumerate(names) if name in wanted or name.partition("[")[0] in wanted]
    return {names[i]: profile(best, i, fit.problem)._asdict() for i in chosen}


def _open_ends(profiles: dict[str, dict[str, Any]]) -> Iterator[Remark]:
    for name, each in profiles.items():
        for end in (end for end in ("lower", "upper") if each[end] is None):
            yield RunWarning(
                "open-interval", f"The data give {name} no {end} end. Bound it, or measure more."
            )


def _absent_noise(fit: Fit, best: Estimates) -> Table:
    """Process noise that the chosen candidate lacks is 0, with the error that a larger one found for it."""
    larger = fit.candidates.get(best.candidate.kind._replace(noisy=True))
    if best.candidate.kind.noisy or not larger:
        return {}
    return {
        name: each | {"value": 0.0} for name, each in Estimates(larger).table(best.unknowns.is_noise).items()
    }


def _described(candidate: Candidate, chosen: bool) -> dict[str, Any]:
    unknowns = candidate.likelihood.unknowns
    return {
        "start": "estimated" if candidate.kind.estimated else "given",
        "process_noise": bool(unknowns.noise_at(candidate.point.x[None]).any()),
        "chosen": chosen,
        "log_likelihood": candidate.point.log_likelihood,
        "unknowns": candidate.size,
        "converged": candidate.converged,
        "parameters": Estimates(candidate).table(unknowns.is_parameter),
    }


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def _values(estimates: Estimates, which: Any) -> str:
    return ", ".join(f"{name} = {each['value']:.4g}" for name, each in estimates.table(which).items())


def _unconverged(status: str) -> RunWarning:
    causes = {
        "complete": "Try other guesses, more fit.starts, or fewer unknowns.",
        "interrupted": "It was stopped.",
    }
    cause = causes.get(status, "The model failed in the middle of the search.")
    return RunWarning(
        "fit-unconverged", f"The fit did not converge, so these are only the best values so far. {cause}"
    )


def _at_bounds(best: Estimates) -> Iterator[Remark]:
    space = best.point.space
    x = best.point.x
    near = 0.1 * np.sqrt(np.abs(best.covariance.diagonal())).clip(max=space.scale)
    for i in np.flatnonzero(
        best.unknowns.is_parameter & ((x <= space.lower + near) | (x >= space.upper - near))
    ):
        key = f"estimate.{best.unknowns.names[i]}.{'min' if x[i] <= space.lower[i] + near[i] else 'max'}"
        yield RunWarning(
            "at-bound",
            f"The fit ends on {key}, and the data would go beyond it. The standard errors do not hold there.",
        )


def _choice(fit: Fit, best: Estimates) -> Iterator[Remark]:
    kind = best.candidate.kind
    unknowns = best.unknowns
    space = best.point.space
    if fit.chaotic:
        yield (
            "The motion is chaotic, so no single path can follow the data, and there is no fit without"
            " process noise. Very noisy data can bias such a fit."
        )
    elif kind.noisy:
        yield "The data reject the model without process noise."
    if kind.estimated and unknowns.setup.schedule.start == "auto":
        yield "The data reject the given start, so it is estimated."
    held = unknowns.is_start & ~space.free & (best.x == space.centre)
    if kind.estimated and held.any():
        components = [unknowns.names[i].removeprefix("the start of ") for i in np.flatnonzero(held)]
        yield f"The data cannot determine the start of {_listed(components)}: kept as given."
    vanished = best.vanished & ~_tangled(best)
    if vanished.any():
        yield f"Ran to zero, since the data show none: {', '.join(np.compress(vanished, unknowns.names))}."
    if (space.lower[unknowns.is_noise] > 1e-6).any():
        yield "The process noise has a floor: with less, the likelihood is too rough for error bars."


def _tangled(best: Estimates) -> Any:
    return np.isin(
        np.arange(len(best.x)), [i for group in identifiability.inseparable(best.point) for i in group]
    )


def _identifiability(best: Estimates) -> Iterator[Remark]:
    unknowns = best.unknowns
    for group in identifiability.inseparable(best.point):
        text = (
            f"The data cannot separate {_listed([unknowns.names[i] for i in group])}: only a combination"
            " of them is known."
        )
        remedy = "Give one, and list it in fit.fixed" if unknowns.is_level[group[0]] else "Fix one"
        yield (
            text
            if unknowns.is_noise[group].all()
            else RunWarning("inseparable", f"{text} {remedy}, or measure more.")
        )
    for i in np.flatnonzero(identifiability.unseen(best.point) & unknowns.is_parameter):
        source = "prior" if best.point.space.precision[i] else "guess"
        yield RunWarning(
            "unseen",
            f"The data say little about {unknowns.names[i]}, so its value is mostly that of its"
            f" {source}. Fix it, or measure more.",
        )


def _given_start(best: Estimates) -> Iterator[Remark]:
    """Parameters that the data could not tell from the start, were that not given."""
    point = best.point
    unknowns = best.unknowns
    held = unknowns.is_start & ~point.space.free
    # An entry that is a formula of estimated parameters is not given.
    system = unknowns.system
    columns = point.x[unknowns.columns[0]]
    starts = system.starts(
        np.array([np.append(system.start, columns + change) for change in (0, 1e-3 * (1 + np.abs(columns)))])
    )
    held[unknowns.is_start] &= np.tile(starts[0] == starts[1], len(unknowns.starts))
    if (
        not (held.any() and unknowns.is_parameter.any())
        or unknowns.setup.truth
        or unknowns.setup.experiment.model.is_curve
    ):
        return
    whole = evaluate(best.candidate.likelihood, point.x, replace(point.space, free=point.space.free | held))
    if not whole:
        return
    for i in np.flatnonzero(held & (whole.information.diagonal() > 1)).tolist():
        free = (point.space.free & ~best.vanished) | (np.arange(len(held)) == i)
        loose = identifiability.inverse(whole.information, free).diagonal()
        tight = identifiability.inverse(whole.information, point.space.free & ~best.vanished).diagonal()
        resting = np.flatnonzero(unknowns.is_parameter & (loose > 1) & (loose > 100 * tight)).tolist()
        if resting:
            names = [unknowns.names[j] for j in resting]
            text = (
                f"The data cannot separate {_listed([*names, unknowns.names[i]])}. So {_listed(names)}"
                f" rest{'s' * (len(names) == 1)} on the given start, and would change with it."
            )
            # Where the model as written holds, its start is a fact like its equations.
            yield RunWarning("rests-on-start", text) if any(best.candidate.kind) else text


def _priors(best: Estimates) -> Iterator[Remark]:
    unknowns = best.unknowns
    point = best.point
    step, errors = identifiability.pull_of_priors(point)
    peaks = unknowns.values(point.x) + unknowns.slopes(point.x) * point.units * step
    stds = unknowns.slopes(point.x) * point.units * errors
    for i in np.flatnonzero(unknowns.is_parameter & (np.abs(step) > errors) & (errors > 0)):
        message = (
            f"The priors and the data disagree: they have moved {unknowns.names[i]} by"
            f" {abs(step[i]) / errors[i]:.2g}"
            f" standard errors from the {peaks[i]:.3g} ± {stds[i]:.2g} of the data alone. Widen the std in"
            " estimate, or leave it out."
        )
        yield RunWarning("prior-pulls", message)


def _error_growth(best: Estimates) -> Iterator[Remark]:
    point = best.point
    first = 0
    moving = ~best.unknowns.is_level[point.space.free]
    for recording, (misses, z) in zip(best.candidate.likelihood.recordings, point.differences, strict=True):
        present = recording.simulation.present
        slopes = np.zeros((*present.shape, moving.sum()))
        last = first + present.sum()
        slopes[present] = point.slopes[first:last, moving]
        first = last
        warning = growing_errors(recording.setup.system, recording.setup.schedule, misses, z, slopes)
        if warning:
            yield warning


def _rivals(fit: Fit, best: Estimates) -> Iterator[Remark]:
    parameters = best.unknowns.is_parameter
    point = best.point
    errors = np.sqrt(np.abs(best.covariance.diagonal()))
    rivals = [
        each
        for each in fit.optima
        if each.kind == best.candidate.kind
        and each.converged
        and each.point.log_likelihood > point.log_likelihood - _AS_LIKELY
        and (np.abs(each.point.x - point.x) > _DISTINCT * errors)[parameters].any()
    ]
    rival = min(rivals, key=lambda each: each.point.cost, default=None)
    if rival:
        text = (
            "A second optimum fits the data about as well, with a log-likelihood of"
            f" {rival.point.log_likelihood:.1f}:"
            f" {_values(Estimates(rival), parameters)}."
        )
        if rival.point.cost > point.cost + _AS_LIKELY:
            yield f"{text} The priors speak against it."
        else:
            yield RunWarning(
                "rival-optimum", f"{text} Choose between them with a std, a min or a max in estimate."
            )


def _outliers(fit: Fit, best: Estimates) -> Iterator[Remark]:
    unscreened = fit.unscreened.get(best.candidate.kind)
    if not (fit.has_outliers and unscreened):
        return
    kept = Estimates(unscreened)
    unknowns = best.unknowns
    shifts = np.abs(unknowns.values(kept.x) - unknowns.values(best.x))
    moved = unknowns.is_parameter & (shifts > 2 * best.stds)
    if moved.any():
        text = (
            "Rejecting the outliers has moved estimates by over two standard errors. With them:"
            f" {_values(kept, moved)}."
        )
        # Chance glitches move a value by about the standard error that they give it.
        systematic = (moved & (shifts**2 > critical_value(1, fit.problem.rules) * kept.stds**2)).any()
        yield (
            RunWarning("outliers-matter", f"{text} If they are real, set observations.outliers=keep.")
            if systematic
            else text
        )
