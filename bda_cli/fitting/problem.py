"""What a fit works on, and what it has found so far. Both are values: each step returns a new `Fit`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.monitor import Monitor
from bda_cli.experiment.setup import Setup
from bda_cli.fitting.choose import Candidate, Kind, better, choose
from bda_cli.fitting.likelihood import Likelihood, Recording
from bda_cli.fitting.point import Space
from bda_cli.fitting.rules import RULES, Rules
from bda_cli.fitting.unknowns import Unknowns
from bda_cli.observations.gate import OutlierGate

_FIRST_ROWS = 64  # which show how large each component gets


@dataclass(frozen=True, eq=False)
class Problem:
    setups: Sequence[Setup]  # one for each recording
    unknowns: Unknowns
    space: Space  # of the plain fit
    measured: Array  # the starts of the recordings, as their first rows suggest them
    held: Array  # the guesses, with those of the `measured` values that contradict the model's start
    monitor: Monitor
    watch: Callable[["Fit"], None]  # gets the best so far after each pass over the data
    rules: Rules

    @classmethod
    def of(
        cls,
        setups: Sequence[Setup],
        monitor: Monitor,
        watch: Callable[["Fit"], None] = lambda fit: None,
        rules: Rules = RULES,
    ) -> "Problem":
        unknowns = Unknowns(setups)
        n = unknowns.system.dimension
        measured = np.concatenate([each.prior.mean[:n] for each in setups])
        spreads = np.concatenate([unknowns.spread(each, True) for each in setups])
        sizes = np.concatenate([_sizes(each, monitor) for each in setups])
        scale = np.maximum(sizes, spreads)
        space = unknowns.space(np.where(scale > 0, scale, 1))

        given = space.centre[unknowns.is_start]
        contradicted = np.abs(measured - given) > OutlierGate.width * spreads
        contradicted &= _holds_at_the_start(setups)
        held = space.centre.copy()
        held[unknowns.is_start] = np.where(contradicted, measured, given)
        return cls(setups, unknowns, space, measured, held, monitor, watch, rules)

    def with_measured_start(self, x: Array) -> Array:
        """The point with the start that the first rows suggest, even if they come after `model.t0`."""
        x = x.copy()
        x[self.unknowns.is_start] = self.measured
        return x


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem
    outliers: Sequence[Mask]  # (time, quantity) for each recording: the values that are left out
    chaotic: bool = False
    candidates: Mapping[Kind, Candidate] = field(default_factory=dict)  # the best of each kind
    optima: Sequence[Candidate] = ()  # all that were reached with these outliers
    unscreened: Mapping[Kind, Candidate] = field(default_factory=dict)  # the candidates with all values

    @classmethod
    def begin(cls, problem: Problem) -> "Fit":
        quantities = len(problem.unknowns.observed)
        return cls(
            problem, [np.zeros((len(each.schedule.times), quantities), bool) for each in problem.setups]
        )

    @property
    def best(self) -> Candidate | None:
        return choose(self.candidates.values(), self.problem.rules) if self.candidates else None

    @property
    def has_outliers(self) -> bool:
        return any(each.any() for each in self.outliers)

    def likelihood(self, kind: Kind) -> Likelihood:
        problem = self.problem
        recordings = [
            Recording.of(setup, outliers, problem.monitor, kind.estimated, self.chaotic)
            for setup, outliers in zip(problem.setups, self.outliers, strict=True)
        ]
        return Likelihood(problem.unknowns, recordings, problem.monitor, self.shortest_step)

    @property
    def shortest_step(self) -> float:
        """That a filter may take."""
        rules = self.problem.rules
        usual = self.problem.unknowns.setup.schedule.interval / rules.filter_steps
        of_paths = [dt for each in self.candidates.values() for dt in each.likelihood.steps]
        return min([usual, *(dt / rules.beyond_a_path for dt in of_paths)])

    def with_optimum(self, found: Candidate) -> "Fit":
        """With that among the optima, and as the candidate of its kind if it is the better one."""
        known = self.candidates.get(found.kind)
        kept = better(known, found, self.problem.rules) if known else found
        return replace(self.with_candidate(kept), optima=[*self.optima, found])

    def with_candidate(self, candidate: Candidate) -> "Fit":
        return replace(self, candidates={**self.candidates, candidate.kind: candidate})

    def passed(self) -> None:
        """To be called after each pass over the data. Raises `Interrupted` if the user has asked to stop."""
        self.problem.watch(self)
        self.problem.monitor.poll()


def _holds_at_the_start(setups: Sequence[Setup]) -> Mask:
    """For each component of each start: whether the first rows' estimate is for the time `model.t0`."""
    return np.repeat([each.prior.time == 0 for each in setups], setups[0].system.dimension)


def _sizes(setup: Setup, monitor: Monitor) -> Array:
    """How large each component gets, as far as the guesses and the data tell."""
    n = setup.system.dimension
    schedule = setup.schedule
    assert schedule.values is not None
    simulation = replace(setup.simulation(monitor).first(_FIRST_ROWS), start=setup.prior.time)
    state = setup.prior.centre(setup.system)
    errors = np.sqrt(schedule.rough_variances[:_FIRST_ROWS][simulation.present])
    path = np.abs(simulation.refined(state, errors).path(state[None])[:, 0, :n])
    found = np.fmax(np.abs(state[:n]), np.median(path, axis=0))
    for i, column in zip(schedule.index, schedule.values.T, strict=True):
        if i < n:
            found[i] = np.fmax.reduce(np.abs(column), initial=abs(state[i]))
    return np.asarray(np.nan_to_num(found, posinf=0))
