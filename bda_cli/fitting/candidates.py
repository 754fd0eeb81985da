"""The nested candidates of a fit, and the choice among them: the simplest that the data do not reject."""

from collections.abc import Iterable
from typing import NamedTuple

from bda_cli.fitting.likelihood import Likelihood
from bda_cli.fitting.scoring import Point

LEVEL = 1e-3  # the chance that a larger candidate wins although the smaller one is true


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


def bar(more: int) -> float:
    """What twice the gain in log-likelihood must exceed, with that many more unknowns."""
    from scipy.special import chdtri

    return float(chdtri(more, LEVEL)) if more else 0.0


def beats(larger: Candidate, smaller: Candidate) -> bool:
    """The likelihood ratio test. The factor makes up for variances that few values leave too small."""
    gain = 2 * (larger.point.log_likelihood - smaller.point.log_likelihood)
    if larger.size == smaller.size:
        return gain > 0.1  # which is more than convergence leaves open
    return gain * max(1 - larger.size / larger.point.size, 0) > bar(larger.size - smaller.size)


def chosen(candidates: Iterable[Candidate]) -> Candidate:
    best, *others = sorted(candidates, key=lambda each: (each.size, each.kind))
    for other in others:
        best = other if beats(other, best) else best
    return best
