"""The nested candidates of a fit, and the choice among them: the simplest that the data do not reject."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bda_cli.fitting.likelihood import Likelihood
from bda_cli.fitting.point import Point
from bda_cli.fitting.rules import Rules


class Kind(NamedTuple):
    estimated: bool  # whether the start is
    noisy: bool  # whether process noise is searched for


PLAIN = Kind(False, False)
STARTED = Kind(True, False)
NOISY = Kind(False, True)
BOTH = Kind(True, True)


class Candidate(NamedTuple):
    kind: Kind
    likelihood: Likelihood
    point: Point
    converged: bool

    @property
    def size(self) -> int:
        return int(self.point.space.free.sum())


def choose(candidates: Iterable[Candidate], rules: Rules) -> Candidate:
    """The smallest, unless a larger one wins the likelihood ratio test against it."""
    best, *others = sorted(candidates, key=lambda each: (each.size, each.kind))
    for other in others:
        if _beats(other, best, rules):
            best = other
    return best


def critical_value(more: int, rules: Rules) -> float:
    """What twice the gain in log-likelihood must exceed, with that many more unknowns."""
    return float(chdtri(more, rules.level)) if more else 0.0


def _beats(larger: Candidate, smaller: Candidate, rules: Rules) -> bool:
    gain = larger.point.log_likelihood - smaller.point.log_likelihood
    if larger.size == smaller.size:
        return gain > rules.tie
    freedom = max(1 - larger.size / larger.point.size, 0)  # few values leave the variances too small
    return 2 * gain * freedom > critical_value(larger.size - smaller.size, rules)


def better(old: Candidate, new: Candidate, rules: Rules) -> Candidate:
    """Of two optima of one kind. In a tie the earlier stays, unless the other is far nearer the guesses."""
    gain = old.point.cost - new.point.cost
    if abs(gain) > rules.tie:
        return new if gain > 0 else old
    if new.converged and not old.converged:
        return new
    far_nearer = 2 * _from_the_guesses(new) + 0.1 < _from_the_guesses(old)
    return new if far_nearer else old


def _from_the_guesses(candidate: Candidate) -> float:
    space = candidate.point.space
    distances = np.abs(candidate.point.x - space.centre) / space.scale
    return float(distances[candidate.likelihood.unknowns.parameters].sum())
