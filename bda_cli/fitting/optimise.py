"""From one start to the optimum near it."""

import math

from bda_cli.fitting.least_squares import least_squares
from bda_cli.fitting.rules import RULES
from bda_cli.fitting.scoring import Likelihood, Optimum, Point, Watch, fisher_scoring


def optimise(
    likelihood: Likelihood, point: Point, watch: Watch, target: float = math.inf, passes: int = RULES.passes
) -> Optimum:
    """By least squares, unless the variances depend on the parameters, as a filter's do.

    `watch` gets the best point after each pass, and ends the search by returning True. The filter's passes
    are dear, so they end once the cost cannot fall to the `target`.
    """
    if point.is_least_squares:
        return least_squares(likelihood, point, watch, passes)
    return fisher_scoring(likelihood, point, watch, target)
