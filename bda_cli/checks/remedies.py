"""The likeliest cause of an estimate that is not within its spread, with its remedy."""

from contextlib import suppress

import numpy as np

from bda_cli.balance import Project
from bda_cli.balance.forward_filter import wave_share
from bda_cli.checks.history import History
from bda_cli.checks.thresholds import LIMITS
from bda_cli.common.errors import InputError
from bda_cli.observations.noise import variance_of


def remedy(history: History) -> str:
    cause = imbalance(history) or _low_variance(history) or _fixed_background(history)
    return cause or (history.exact and _few_members(history)) or model_error(history)


def hidden_waves(history: History) -> bool:
    """Without a slow manifold, a digital filter shows the waves that too small an ensemble makes."""
    state = history.state
    propagator = history.state.model.flow.propagator
    members = state.estimate.members
    if history.system.manifold or state.model.balance.acts or len(members) > members.shape[1]:
        return False
    if (
        state.progress.analyses < LIMITS.fewest or propagator.integrator.adaptive
    ):  # it takes some fifteen forecasts
        return False
    with np.errstate(all="ignore"), suppress(InputError):
        return (
            wave_share(propagator, members, state.time, *propagator.divide(state.model.interval))
            > LIMITS.waves
        )
    return False


def imbalance(history: History) -> str | None:
    balance = history.state.model.balance
    if not history.imbalance:
        return (
            f"The analyses set off fast waves. {without_a_manifold(history)}"
            if hidden_waves(history)
            else None
        )
    left = ", which this balancing does not remove" if balance.acts else ""
    if balance.flaw:
        left += f": {balance.flaw}"
    return f"The analyses set off fast vibrations{left}. {_with_a_manifold(history)}"


def without_a_manifold(history: History) -> str:
    """The balancing that is open to a model with no slow manifold."""
    stepper = history.system.stepper
    learns = len(history.system.fields) > 1 and history.method.localises
    names = ["dfi"] * (not (stepper.events or stepper.implicit)) + ["learned"] * learns
    return f"Use balance={' or '.join(names)}" if names else "Raise filter.members"


def if_spurious(history: History) -> str:
    remedy = without_a_manifold(history)
    return f"If they are not real, {remedy[0].lower()}{remedy[1:]}"


def _with_a_manifold(history: History) -> str:
    method = history.method
    balance = history.state.model.balance
    fastest = history.system.fastest(history.system.complete(history.system.start[None])[0])
    if balance.acts and 0 < fastest * history.state.model.interval < np.pi:  # Nyquist's limit
        return "They are slow enough for the observations to follow, so use balance=none"
    adjusts = balance.acts and not (balance.needs_blending or balance.needs_localisation)
    if adjusts and not method.inflate_before_balance and method.inflation not in (1, "auto"):
        return "Inflation brings them back after it. Set filter.inflate_before_balance=true"
    if not isinstance(balance, Project):
        return "Use balance=project"
    if not balance.soft:
        return "Set balance.soft=true"
    return "If the truth has vibrations of its own, as at a large model.epsilon, use balance=none"


def model_error(history: History) -> str:
    if history.fitted:
        return "The fitted model does not follow the data. Check the equations, their units and the inputs"
    truth = history.truth
    system = history.system
    if not history.exact:
        return "The model differs from the truth. Raise filter.process_noise or filter.inflation"
    if truth and all(
        truth.parameters[k] == v for k, v in system.parameters.items() if k not in system.estimated
    ):
        return "Raise filter.members, filter.inflation or filter.process_noise, or observe more often"
    return (
        "The model does not follow the data. Raise filter.process_noise or let `bda fit` find it, and"
        " check the equations, their units and observations.variance"
    )


def _low_variance(history: History) -> str | None:
    """The values scatter by more than their variance, and that white scatter explains the innovations."""
    schedule = history.schedule
    seen = history.innovations
    if schedule.values is None or schedule.variances is not None or len(schedule.times) < 2:
        return None
    columns = zip(schedule.values.T[:50], schedule.variance, strict=False)
    scatter = [(variance_of(schedule.times, values) or given, given) for values, given in columns]
    i, (found, given) = max(enumerate(scatter), key=lambda each: each[1][0] / each[1][1])
    explained = sum(map(max, scatter)) * seen.analyses / max(seen.misses, 1e-300)
    if (
        found < LIMITS.excess * given
        or explained < 0.25
        or seen.products[i] > LIMITS.persistence * seen.squares[i]
    ):
        return None
    action = "take it out of fit.fixed" if history.fitted else "let `bda fit` find it"
    return (
        f"The values of {history.observed(i)} scatter with a variance near {found:.2g}, not {given:.2g}."
        f" Raise observations.variance, or {action}"
    )


def _few_members(history: History) -> str | None:
    members, width = history.state.estimate.members.shape
    return (
        f"{members} members are few for {width} unknowns. {history.method.for_few_members}"
        if members <= width
        else None
    )


def _fixed_background(history: History) -> str | None:
    return None if history.method.flaw is None else "Raise filter.background, or change filter.lag"
