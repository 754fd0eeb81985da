"""The numbers by which a fit's search decides. `tests/estimation/test_rules.py` shows why each is there."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rules:
    # Starts

    # Factors on the natural process noise. Under each, a filter with the parameters in its state gives a
    # start. Such a filter follows the data where a path from poor guesses leaves them.
    filter_noise: tuple[float, ...] = (1e-2, 1, 1e2, 1e4, 1e6)
    # Ratios of process noise to measurement error. The likeliest turns an optimum without noise into a start.
    added_noise: tuple[float, ...] = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 10, 100, 1e3)
    # A search with process noise begins on one of so many parts of a long record, where passes are cheap.
    parts: int = 12
    # A path that magnifies a change of its start by this much is chaotic. Its likelihood has more peaks than
    # any search can visit, so only a filter is fitted.
    chaos: float = 1e6

    # Optimise

    # An optimum is reached when the next step would be shorter than so many standard errors.
    precision: float = 0.01
    # The same, where no step gains anything. That is so at a kink, as from an event or an abs().
    at_a_kink: float = 0.77
    # Passes over the data from one start, so that a search without an optimum ends.
    passes: int = 100
    # The same for the user's own guess on a short record. A narrow curved valley needs them.
    patient_passes: int = 3000
    # A record with fewer values is short. Its passes cost so little that they take central differences and
    # go on to the digits of published tables, and that each start gets a search with process noise.
    short: int = 1000
    # A search with process noise ends if so many times the gain that it promises could not get it chosen.
    optimism: float = 10.0
    # Times that a search is made again, because its optimum needs shorter time steps than its start did.
    refinements: int = 3

    # Choose

    # The chance that a larger candidate wins although the smaller one is true.
    level: float = 1e-3
    # Optima whose log-likelihoods are this close are equally good, and the one near the guesses is kept.
    tie: float = 0.01
    # Times that glitches are looked for, each followed by a new fit. A large one hides smaller ones.
    screenings: int = 6
    # Glitches whose rejection moves the optimum by fewer standard errors have hidden no others.
    harmless: float = 1.0
    # Shares of the natural process noise. On a chaotic system, each in turn is tried as its least value
    # while the likelihood is too rough for standard errors.
    noise_floors: tuple[float, ...] = (0.03, 0.1, 0.3)


RULES = Rules()
