"""Warnings that an estimate is not within its spread."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from bda_cli.balance import Project
from bda_cli.checks import remedies
from bda_cli.checks.history import History
from bda_cli.checks.thresholds import LIMITS
from bda_cli.common.errors import Diverged, RunWarning
from bda_cli.common.monitor import Monitor
from bda_cli.observations.gate import OutlierGate


def gravest(history: History) -> RunWarning | None:
    """One fault shows in many ways, so only the first sign of it is given."""
    blown = runaway(history)
    if blown:
        return RunWarning("blew-up", f"{blown[0].upper()}{blown[1:]}.")
    flaw = history.method.flaw
    for code, sign, remedy in islice(_signs(history), 1):
        # A spread that is known to be no error bar earns no warning of its own.
        if (
            not flaw
            or code == "waves"
            or history.innovations.lost > LIMITS.lost * history.innovations.analyses
        ):
            return RunWarning(code, f"{sign} {remedy or remedies.remedy(history)}.")
    return None


def runaway(history: History) -> str | None:
    """A spread or an error far beyond the scale of the data."""
    sign = history.extremes.runaway()
    if not sign:
        return None
    inflation = history.method.inflation
    remedy = remedies.model_error(history)
    if inflation != "auto" and inflation > 1:
        remedy = (
            f"filter.inflation={inflation:g} grows what the observations do not hold. Set"
            " filter.inflation=auto"
        )
    return (
        f"the estimate blew up: {sign}, far beyond the scale of the data."
        f" {remedies.imbalance(history) or remedy}"
    )


Sign = tuple[str, str, str | None]  # the code, the sign, and the remedy if the sign itself tells it


def _signs(history: History) -> Iterator[Sign]:
    """The gravest first. Each is looked for only if there is none before it."""
    yield from _lost_track(history)
    manifold = history.system.manifold
    if history.imbalance and manifold and not manifold.may_vibrate:
        yield "waves", "The forecasts hold more waves than slow motion.", None
    yield from _many_outliers(history)
    yield from _odd_innovations(history)
    if history.truth:
        yield from _off_the_truth(history)
    else:
        yield from _recoveries(history)
    if remedies.hidden_waves(history):
        yield "waves", "Much of the spread is fast waves.", remedies.if_spurious(history)


def _lost_track(history: History) -> Iterator[Sign]:
    seen = history.innovations
    errors = history.errors
    if seen.lost > LIMITS.lost * seen.analyses:
        yield "lost-track", f"The filter lost track: lost_fraction is {seen.lost / seen.analyses:.2f}.", None
    if errors.overconfident > LIMITS.lost * errors.rows:
        sign = (
            f"The filter lost track: its error is over {LIMITS.spreads + 1:g} times its spread for"
            f" {errors.overconfident / errors.rows:.0%} of the run."
        )
        yield "lost-track", sign, None


def _many_outliers(history: History) -> Iterator[Sign]:
    seen = history.innovations
    rejected = len(seen.outliers)
    rows = seen.rows
    if history.schedule.network:  # scattered values have a row each in their file
        rejected = len(seen.rejected)
        rows = int(seen.count.sum()) + rejected
    if rejected > max(LIMITS.lost * rows, OutlierGate.burst):
        sign = f"{rejected:,} of {rows:,} rows were rejected, which is too many for glitches."
        yield "many-outliers", sign, None


def _odd_innovations(history: History) -> Iterator[Sign]:
    excess = history.innovations.excess()
    if excess:
        sign = (
            f"The forecasts of {history.observed(excess[0])} miss by {excess[1]:.2g} times what their"
            " spread and the measurement error explain, so the error bars are too small."
        )
        yield "innovations-large", sign, None
    persistence = history.innovations.persistence()
    if persistence:
        sign = (
            f"The forecasts of {history.observed(persistence[0])} miss to the same side again and again"
            f" (autocorrelation {persistence[1]:.2f}), so the error bars are too small."
        )
        yield "innovations-correlated", sign, None


def _recoveries(history: History) -> Iterator[Sign]:
    """Signs that the filter follows real data only by widening its spread."""
    seen = history.innovations
    if seen.recoveries:
        sign = (
            f"The filter lost track {len(seen.recoveries)} time(s), first at time"
            f" {seen.recoveries[0]:.6g} from the start, where the data leave the forecast for good. Something"
            " may have disturbed the system there."
        )
        yield "lost-track", sign, None
    if history.system.estimated and seen.inflated > seen.rows / 2:
        sign = "The filter follows the data only by inflating, so the errors of the parameters do not hold."
        yield "model-error", sign, remedies.model_error(history)


def _off_the_truth(history: History) -> Iterator[Sign]:
    assert history.truth
    errors = history.errors
    worst = errors.worst()
    if worst:
        i, share = worst
        sign = (
            f"The error of {history.system.components[i]} is over {LIMITS.spreads:g} times its spread for"
            f" {share:.0%} of the run."
        )
        if history.state.model.balance.acts and errors.vibration[i] > errors.spread[i]:
            remedy = (
                "The truth vibrates, and balancing removes that from the estimate. Start it in balance,"
                " or use balance=none"
            )
            yield "truth-vibrates", sign, remedy
        yield "component-off", sign, None
    for name, found in history.parameters.items() if history.exact else ():
        off = abs(found["value"] - history.truth.parameters[name]) / max(found["std"], 1e-300)
        if off > LIMITS.spreads + 1:
            yield (
                "parameter-off",
                f"The estimate of {name} is {off:.2g} standard errors from the truth.",
                None,
            )


def balancing(history: History) -> Iterator[RunWarning]:
    """What is known against the method, and what it does to members that are in balance already."""
    state = history.state
    flow = history.state.model.flow
    model = state.model.with_flow(replace(flow, propagator=replace(flow.propagator, monitor=Monitor())))
    yield from model.balancer(state.time).warnings
    manifold = model.system.manifold
    drags = []
    if (
        not (model.balance.acts and manifold and manifold.may_vibrate and state.progress.analyses)
        or history.imbalance
    ):
        return
    with np.errstate(all="ignore"), suppress(Diverged, np.linalg.LinAlgError):
        for time, members in history.imbalance.analyses:
            calm = model.system.at(time).slow_part(members)
            n = model.system.dimension
            moved = (model.balancer(time).alone(calm) - calm).mean(axis=0)
            drag, spread = (
                np.linalg.norm(each[:n].reshape(2, -1), axis=1) for each in (moved, members.std(axis=0))
            )
            drags.append((drag / spread).max())  # of the positions, or of the momenta
    if drags and state.progress.memory * np.median(drags) > LIMITS.drag:
        remedy = "balance=none" if model.balance == Project() else "balance=project with soft=true"
        message = (
            "This balancing moves even a balanced state, which over the analyses adds up to a bias. The"
            f" vibrations are too slow for it. Use {remedy}."
        )
        yield RunWarning("balancing-drags", message)
