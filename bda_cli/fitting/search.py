"""The search for the optimum of each candidate."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import Diverged
from bda_cli.common.monitor import Monitor
from bda_cli.experiment.setup import Setup
from bda_cli.fitting import guesses, identifiability, outliers
from bda_cli.fitting.candidates import BOTH, NOISY, PLAIN, STARTED, Candidate, Kind, bar, chosen
from bda_cli.fitting.likelihood import Likelihood, Recording
from bda_cli.fitting.optimise import optimise
from bda_cli.fitting.rules import RULES
from bda_cli.fitting.scoring import Point, Space, evaluate, fisher_scoring, misfits
from bda_cli.fitting.unknowns import Unknowns
from bda_cli.observations.gate import OutlierGate

_TRIALS = 2  # searches on the first part of a record
# The tolerance of those searches, in log-likelihood. It is loose, since they only give a start.
_NEAR = 0.1
# A search this near a known optimum, in squared standard errors, is taken to be heading for it.
_SAME = 100.0
_FLOORS = (0.03, 0.1, 0.3)  # of the natural process noise, for a likelihood that is rough without
_ROUGH = 0.3  # standard deviations; see `identifiability.roughness`
_STEPS = 64  # of a filter in an interval, at most, where no path has needed more

_HEARINGS = 6  # of the outliers, each followed by a new fit


class Search:
    """`candidates` holds the best points so far, also after an interruption."""

    def __init__(
        self,
        setups: Sequence[Setup],
        monitor: Monitor,
        report: Callable[["Search"], None] = lambda search: None,
        resumed: Mapping[Kind, Array] | None = None,
    ) -> None:
        """A search that is `resumed` has the best point of each candidate from before."""
        self.setups = setups
        self.monitor = monitor
        self.report = report
        self.unknowns = unknowns = Unknowns(setups)
        self.outliers = [
            np.zeros((len(each.schedule.times), len(unknowns.observed)), bool) for each in setups
        ]
        self.resumed = {kind: x for kind, x in (resumed or {}).items() if x.shape == unknowns.is_level.shape}
        self.candidates: dict[Kind, Candidate] = {}
        self.optima: list[Candidate] = []  # all that any descent has reached
        self.with_outliers: Candidate | None = None  # the chosen one, if nothing is rejected
        self._unscreened: dict[Kind, Candidate] = {}
        self.passes = 0
        self.chaotic = False
        n = unknowns.system.dimension
        spreads = np.concatenate([unknowns.spread(each, True) for each in setups])
        # Where the first rows contradict the model's start, they have given an estimate of it.
        self.measured = np.concatenate([each.prior.mean[:n] for each in setups])
        scale = np.maximum(np.concatenate([guesses.sizes(each, monitor) for each in setups]), spreads)
        self.space = unknowns.space(np.where(scale > 0, scale, 1))
        self.moved = (
            np.abs(self.measured - self.space.centre[unknowns.is_start]) > OutlierGate.width * spreads
        )

    @property
    def best(self) -> Candidate | None:
        return chosen(self.candidates.values()) if self.candidates else None

    def run(self) -> None:
        """Raises `Diverged` if no start keeps the model finite."""
        resumed = [x for kind, x in sorted(self.resumed.items(), reverse=True) if kind.noisy]
        filtered = resumed[:1] or guesses.first_passes(self.unknowns, self.space, self.monitor, self._passed)
        drawn = [*guesses.draws(self.space, self.unknowns, self.unknowns.setup.experiment.fit.starts)]
        if self.unknowns.is_noise.any():
            likeliest = self._from_data((filtered or drawn)[0], anywhen=True)
            self.chaotic = guesses.is_chaotic(self.likelihood(BOTH, chaotic=True), likeliest)
        if self.chaotic:
            self._fit_chaos(filtered or drawn[:1])
        else:
            self._fit_nested(filtered, drawn)
        self._hear_outliers()
        best = self.best
        if not best:
            raise Diverged(
                "the model did not stay finite from any start. `bda run` with the same config names the cause"
            )
        self._smooth_out(best)
        if any(map(np.any, self.outliers)):
            kept = self.likelihood(best.kind, [np.zeros_like(each) for each in self.outliers])
            self.with_outliers = self._unscreened.get(best.kind) or self._descent(
                best.kind, kept, best.point.space, best.point.x, keep=False
            )

    def likelihood(self, kind: Kind, wild: Sequence[Mask] | None = None, chaotic: bool = False) -> Likelihood:
        recordings = [
            Recording.of(setup, each, self.monitor, kind.estimated, chaotic or self.chaotic)
            for setup, each in zip(self.setups, wild or self.outliers, strict=True)
        ]
        # A filter needs no much shorter steps than a path that follows the same data.
        steps = [dt / 4 for each in self.candidates.values() for dt in each.likelihood.steps]
        return Likelihood(
            self.unknowns,
            recordings,
            self.monitor,
            min([self.unknowns.setup.schedule.interval / _STEPS, *steps]),
        )

    def _fit_chaos(self, guessed: list[Array]) -> None:
        """No path can follow the data, so there is one candidate, which starts as a run does."""
        kind = NOISY if all(setup.prior.follows_model for setup in self.setups) else BOTH
        starts = [self._from_data(x, anywhen=True) for x in guessed]
        space = replace(self.space, free=self.space.free | self.unknowns.is_noise)
        self._improve(kind, space, self._likeliest(kind, space, starts)[:1])

    def _fit_nested(self, filtered: list[Array], drawn: list[Array]) -> None:
        """Each candidate starts from the smaller ones too, and in the end they start from the larger."""
        given, estimated = (self.setups[0].schedule.start != mode for mode in ("file", "model"))
        paths = [PLAIN] * given + [STARTED] * estimated
        for kind in paths:
            starts = [*drawn, *filtered] if kind == paths[0] else [*self._optimum(PLAIN), *filtered, drawn[0]]
            self._fit(kind, [*starts, *map(self._from_data, starts)])
        if self.unknowns.is_noise.any():
            self._hear_outliers()
            self._fit_noisy(filtered or drawn[:1], given, estimated)
        for kind in reversed(paths):
            self._fit(
                kind, [x for other in (STARTED, NOISY, BOTH) if other != kind for x in self._optimum(other)]
            )

    def _fit_noisy(self, guessed: list[Array], given: bool, estimated: bool) -> None:
        if estimated:
            self._fit(BOTH, [*(self._from_data(x) for x in guessed), *self._with_noise(STARTED)])
        if given:
            self._fit(NOISY, [*guessed, *self._optimum(BOTH), *self._with_noise(PLAIN)])
        larger = self.candidates.get(BOTH)
        smaller = self.candidates.get(NOISY)
        if larger and smaller and smaller.point.cost < larger.point.cost - 0.1:
            self._improve(BOTH, larger.point.space, [smaller.point.x])

    def _hear_outliers(self) -> None:
        """Fit the best candidate without its glitches until they stay the same, and then the others too."""
        best = self.best
        if not best:
            return
        before = self.outliers
        earlier = dict(self.candidates)
        if not any(map(np.any, before)):
            self._unscreened = earlier
        for _ in range(_HEARINGS):
            found = outliers.confirmed(best.likelihood, best.point.x)
            if all(map(np.array_equal, found, self.outliers)):
                break
            self.outliers = found
            self.candidates = {best.kind: best}
            self.optima = []
            best = (
                self._descent(
                    best.kind, self.likelihood(best.kind), best.point.space, best.point.x, keep=False
                )
                or best
            )
            self.candidates = {best.kind: best}
        for kind, each in earlier.items():
            if kind not in self.candidates:
                self._improve(kind, each.point.space, [each.point.x])

    def _target(self, kind: Kind, space: Space, short: bool = False) -> float:
        """The cost that a candidate with process noise must reach to be chosen.

        Its passes are the dear ones.
        """
        if not (kind.noisy and (rival := self.best)):
            return math.inf
        more = int(space.free.sum()) - rival.size
        cost = rival.point.cost
        if short:
            cost = self._cost(rival.likelihood.shortened() or rival.likelihood, rival.point.x)
        return cost - bar(more) / 2 if more > 0 else cost + bar(-more)

    def _fit(self, kind: Kind, starts: list[Array]) -> None:
        """Descend from each of the starts, the likeliest first."""
        unknowns = self.unknowns
        likelihood = self.likelihood(kind)
        space = replace(self.space, free=self.space.free | (unknowns.is_noise & kind.noisy))
        held = self._from_data(space.centre, which=self.moved) if kind.estimated else space.centre
        starts = [np.where(unknowns.is_noise, np.maximum(x, 1e-12) * kind.noisy, x) for x in starts]
        starts = [np.where(unknowns.is_start & (not kind.estimated), held, x) for x in starts]
        starts = [np.where(unknowns.is_start & kind.estimated, x.clip(space.lower), x) for x in starts]
        starts = [x for i, x in enumerate(starts) if not any(np.array_equal(x, y) for y in starts[:i])]
        part = (likelihood.shortened() if kind.noisy else None) or likelihood
        starts = starts if kind == PLAIN else self._ranked(part, starts)
        if kind.estimated and starts:
            known = self.candidates.get(kind)
            free = known.point.space.free if known else self._determined(part, space, starts[0])
            if free is None:
                return
            space = replace(space, free=free)
            starts = [np.where(unknowns.is_start & ~free, held, x) for x in starts]
        if starts and (part is not likelihood or kind in self.resumed):
            starts = self._likeliest(kind, space, starts)
        self._improve(kind, space, starts[:1])
        # Further searches with process noise are dear, and are made only where it wins on a short record.
        if not kind.noisy or (self.best and self.best.kind == kind and self.best.point.size < RULES.short):
            self._improve(kind, space, starts[1:])
        if kind.estimated and (found := self.candidates.get(kind)) and found.converged:
            vague = unknowns.is_start & (identifiability.covariance(found.point).diagonal() > 1)
            if vague.any():  # beyond the component's own size
                space = replace(space, free=space.free & ~vague)
                x = np.where(vague, held, found.point.x)
                self.candidates[kind] = self._descent(kind, likelihood, space, x, keep=False) or found

    def _likeliest(self, kind: Kind, space: Space, starts: list[Array]) -> list[Array]:
        """The starts in that order, with those that a search on the first part of a long record leads to."""
        likelihood = self.likelihood(kind)
        if kind in self.resumed:
            return [np.where(space.free, self.resumed.pop(kind), starts[0]), *starts]
        part = likelihood.shortened()
        if part:
            target = self._target(kind, space, short=True)
            found = []
            for x in starts[: 1 if self.chaotic else _TRIALS]:
                point = evaluate(part, x, space)
                if not point:
                    continue
                found.append(fisher_scoring(part, point, self._watch, target, enough=_NEAR).point)
            best = min(found, key=lambda each: each.cost, default=None)
            if best:
                # What that part does not show may have drifted anywhere.
                if (
                    best.cost > target
                    or not (identifiability.unseen(best) & self.unknowns.is_parameter).any()
                ):
                    return [best.x]
                starts = [best.x, starts[0]]
        return self._ranked(likelihood, starts)

    def _ranked(self, likelihood: Likelihood, starts: list[Array]) -> list[Array]:
        """By their cost. Their filters run side by side, unless one of them breaks down."""
        with suppress(Diverged, np.linalg.LinAlgError):
            if starts[1:] and not likelihood.simulates(np.array(starts)):
                self._passed()
                costs = misfits(likelihood(np.array(starts))) + np.array(
                    [*map(self.space.prior_cost, starts)]
                )
                return [starts[i] for i in costs.argsort(kind="stable")]
        return sorted(starts, key=lambda x: self._cost(likelihood, x)) if starts[1:] else starts

    def _improve(self, kind: Kind, space: Space, starts: Iterable[Array]) -> None:
        likelihood = self.likelihood(kind)
        for x in starts:
            found = self._descent(kind, likelihood, space, x)
            if found:
                self.optima.append(found)

    def _descent(
        self,
        kind: Kind,
        likelihood: Likelihood,
        space: Space,
        x: Array,
        keep: bool = True,
    ) -> Candidate | None:
        """To the minimum, and on from there if the steps prove too long for it."""
        found = None
        before = self.candidates.get(kind)
        target = self._target(kind, space) if keep else math.inf
        for _ in range(4):
            refined = likelihood.refined(x)
            if found and refined.steps == likelihood.steps:
                break
            likelihood = refined
            point = evaluate(likelihood, x, space, near.point if (near := found or before) else None)
            if not point:
                break
            watch = partial(self._on_the_way, kind, likelihood, before) if keep else self._watch
            patient = before is None and kind == PLAIN and point.size < RULES.short
            passes = RULES.patient_passes if patient else RULES.passes
            found = Candidate(kind, likelihood, *optimise(likelihood, point, watch, target, passes))
            self._passed()
            if keep and before and _joins(found, before):
                self.candidates[kind] = before
                return None
            x = found.point.x
        if keep and found:
            self.candidates[kind] = self._better(before, found)
        return found

    def _on_the_way(self, kind: Kind, likelihood: Likelihood, before: Candidate | None, point: Point) -> bool:
        """Keep the point, in case of a stop. Returns whether it is heading for the optimum `before`."""
        found = Candidate(kind, likelihood, point, False)
        self.candidates[kind] = self._better(before, found)
        self._passed()
        return bool(before and _joins(found, before))

    def _watch(self, point: Point) -> bool:
        self._passed()
        return False

    def _better(self, old: Candidate | None, new: Candidate) -> Candidate:
        """Of two optima that are equally good, the earlier, unless the other is far nearer the guesses."""
        if old is None or abs(old.point.cost - new.point.cost) > 0.01:
            return new if old is None or new.point.cost < old.point.cost else old
        distances = (
            np.abs((each.point.x - self.space.centre) / self.space.scale)[self.unknowns.parameters].sum()
            for each in (old, new)
        )
        much_nearer = next(distances) > 2 * next(distances) + 0.1
        return new if (not old.converged and new.converged) or much_nearer else old

    def _determined(self, likelihood: Likelihood, space: Space, x: Array) -> Mask | None:
        """The free unknowns, with those components of the start that the data can tell from the others."""
        unknowns = self.unknowns
        point = evaluate(
            likelihood.refined(x), x, replace(space, free=unknowns.is_start | unknowns.is_parameter)
        )
        if point is None:
            return None
        order = sorted(np.flatnonzero(unknowns.is_start).tolist(), key=lambda i: not self._is_observed(i))
        return space.free | identifiability.separable(point, unknowns.is_parameter, order)

    def _is_observed(self, i: int) -> bool:
        return (i - self.unknowns.starts[0].start) % self.unknowns.system.dimension in self.setups[
            0
        ].schedule.index

    def _cost(self, likelihood: Likelihood, x: Array) -> float:
        self._passed()
        variances = self.space.free & self.unknowns.is_level & likelihood.simulates(x[None])
        point = evaluate(likelihood.refined(x), x, replace(self.space, free=variances))
        return point.cost if point else math.inf

    def _optimum(self, kind: Kind) -> list[Array]:
        return [self.candidates[kind].point.x] if kind in self.candidates else []

    def _with_noise(self, kind: Kind) -> list[Array]:
        likelihood = self.likelihood(kind)
        return [each for x in self._optimum(kind) for each in guesses.with_noise(likelihood, self.space, x)]

    def _from_data(self, x: Array, which: Mask | bool = True, anywhen: bool = False) -> Array:
        """With the start that the first rows gave, if that holds at `model.t0`."""
        timely = np.repeat(
            [anywhen or not each.prior.time for each in self.setups], self.unknowns.system.dimension
        )
        x = x.copy()
        x[self.unknowns.is_start] = np.where(timely & which, self.measured, x[self.unknowns.is_start])
        return x

    def _smooth_out(self, best: Candidate) -> None:
        """With little process noise, chaos roughens the likelihood, and its peak is far too sharp.

        So that noise gets a floor, which rises for as long as it helps.
        """
        count = int(self.unknowns.is_parameter.sum())
        noisy = self.unknowns.is_noise
        rough = identifiability.roughness(best.likelihood, best.point, count) if count and self.chaotic else 0
        for floor in _FLOORS:
            space = replace(best.point.space, lower=np.where(noisy, floor, best.point.space.lower))
            x = np.where(noisy, np.maximum(best.point.x, floor), best.point.x)
            if rough < _ROUGH or (x == best.point.x).all():
                continue
            trial = evaluate(best.likelihood, x, space, best.point)
            if not (trial and identifiability.roughness(best.likelihood, trial, count) < 0.8 * rough):
                return
            best = self._descent(best.kind, best.likelihood, space, x, keep=False) or best
            self.candidates = {best.kind: best}
            self.optima = []
            rough = identifiability.roughness(best.likelihood, best.point, count)

    def _passed(self) -> None:
        self.monitor.poll()
        self.passes += 1
        self.report(self)


def _joins(descent: Candidate, optimum: Candidate) -> bool:
    """Whether it has come within some standard errors of a known optimum, and would only find that again."""
    point = optimum.point
    distance = (descent.point.x - point.x) / point.units * ~point.space.is_level
    same = optimum.converged and np.array_equal(descent.point.space.free, point.space.free)
    near = distance @ point.information @ distance < _SAME and np.abs(distance).max() < 0.01
    return bool(same and near and not descent.kind.noisy and descent.point.cost >= point.cost)
