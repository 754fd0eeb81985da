"""The numbers by which a fit's search decides. `tests/estimation/test_rules.py` shows why each is there."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rules:
    # Starts

    # Factors on the natural process noise. Under each, a filter with the parameters in its state gives a
    # start. Such a filter follows the data where a path from poor guesses leaves them.
    filter_noise: tuple[float, ...] = (1e-2, 1, 1e2, 1e4, 1e6)
    # A mean square of its standardised innovations below this shows that still more noise is of no use.
    enough_noise: float = 0.5
    # The rows that such a filter reads.
    guess_rows: int = 400
    # Shares of the priors' spreads. It takes the first with which its points stay in the model's domain.
    prior_shares: tuple[float, ...] = (1, 1 / 3, 1 / 10)
    # Ratios of process noise to measurement error. The likeliest turns an optimum without noise into a start.
    added_noise: tuple[float, ...] = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 10, 100, 1e3)
    # Up to so many components, each is also tried as the only one with that noise.
    alone: int = 4
    # A search with process noise begins on one of so many parts of a long record, where passes are cheap.
    parts: int = 12
    # The fewest rows in that part, so that it can show the parameters at all.
    fewest_rows: int = 100
    # A record is long if it has so many times the rows of that part.
    saving: float = 3.0
    # The number of starts that get a search on that part.
    trials: int = 2
    # The log-likelihood that those may leave open, since they only give a start.
    roughly: float = 0.1
    # A path that magnifies a change of its start by this much is chaotic. Its likelihood has more peaks than
    # any search can visit, so only a filter is fitted.
    chaos: float = 1e6

    # Optimise

    # An optimum is reached when the next step would be shorter than so many standard errors.
    precision: float = 0.01
    # The same, where no step gains anything. That is so at a kink, as from an event or an abs().
    at_a_kink: float = 0.77
    # With process noise, an optimum is reached when less than this log-likelihood is left to gain.
    gain: float = 1e-3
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
    # A filter takes at most so many time steps between two rows, or one wild point could take for ever.
    filter_steps: int = 64
    # But it may take so many times the steps that a path has needed.
    beyond_a_path: float = 4.0

    # Choose

    # The chance that a larger candidate wins although the smaller one is true.
    level: float = 1e-3
    # Optima whose log-likelihoods are this close are equally good. Of one candidate's, that near the
    # guesses is kept.
    tie: float = 0.01
    # Times that glitches are looked for, each followed by a new fit. A large one hides smaller ones.
    screenings: int = 6
    # Glitches whose rejection moves the optimum by fewer standard errors have hidden no others.
    harmless: float = 1.0
    # Shares of the natural process noise. On a chaotic system, each in turn is tried as its least value
    # while the likelihood is too rough for standard errors.
    noise_floors: tuple[float, ...] = (0.03, 0.1, 0.3)
    # The `roughness`, in standard deviations, from which it is too rough.
    rough: float = 0.3
    # A floor that leaves more than this share of the roughness does not help, and is not taken.
    smoother: float = 0.8


RULES = Rules()
