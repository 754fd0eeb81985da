"""Each rule of the fit's search has a problem that comes out right with it, and wrong without it."""

import math
from dataclasses import fields, replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy import linalg, optimize, signal, stats

from bda_cli.common.monitor import Monitor
from bda_cli.config.request import Request
from bda_cli.estimation.cycle import step
from bda_cli.experiment.run import numerics
from bda_cli.fitting.choose import BOTH, NOISY, PLAIN
from bda_cli.fitting.estimates import Estimates
from bda_cli.fitting.guesses import guess
from bda_cli.fitting.outliers import confirmed
from bda_cli.fitting.problem import Fit, Problem
from bda_cli.fitting.rules import RULES, Rules
from bda_cli.fitting.search import search
from bda_cli.integrators import Propagator
from bda_cli.jobs.fitting import plan_fit, simulated

WITHOUT = {}
EXACT = "observations.start=model", "fit.fixed=[process_noise]"
ONE_START = "observations.start=model", "fit.starts=1"


def without(value):
    """Marks the check of the rule of its name, which this value switches off."""

    def register(check):
        WITHOUT[check.__name__] = value, check
        return check

    return register


def noise(size, std, seed=0):
    return np.random.default_rng(seed).normal(0, std, size)


def posed(rules, model, guesses, t, y, *keys, watch=lambda fit: None):
    keys += tuple(f"model.parameters.{name}={value}" for name, value in guesses.items())
    keys += tuple(f"estimate.{name}.mean={value}" for name, value in guesses.items())
    request = Request(["model=ode", *model, "observations=file", *keys], data={"t": t, "y": y})
    with numerics():
        return Problem.of([plan_fit(request).jobs[0].setup], Monitor(), watch, rules)


def fitted(*arguments, **keywords):
    problem = posed(*arguments, **keywords)
    with numerics():
        return search(problem)


def guessed(problem):
    with numerics():
        return guess(Fit.begin(problem), {})


def rows_read(work, *arguments):
    """By all the filters of that work."""
    with patch("bda_cli.estimation.cycle.step", wraps=step) as counted:
        work(*arguments)
    return counted.call_count


def filtered(values, pole):
    return signal.lfilter([1], [1, -pole], values)


def fed(values, pole):
    """A compartment that those values flow into."""
    return signal.lfilter([0, 1], [1, -pole], values)


def wandering(rows):
    """The arguments of `fitted`, for an Ornstein–Uhlenbeck process."""
    y = filtered(noise(rows, 1, seed=1), 0.9) + noise(rows, 0.5)
    return ode("-k*y", 0), {"k": 0.3}, np.arange(1.0, rows + 1), y, "observations.start=model"


def shaken(rows, seed):
    """The times and the measurements of an oscillator with w = 9 and c = 0.3, and random kicks."""
    transition = linalg.expm(0.1 * np.array([[0, 1], [-9, -0.3]]))
    state = np.array([1.0, 0])
    path = []
    for kick in noise(rows, 0.3 * np.sqrt(0.1), seed):
        state = transition @ state + [0, kick]
        path.append(state[0])
    return np.arange(1, rows + 1) / 10, path + noise(rows, 0.05, seed + 50)


def has_a_floor(fit):
    floors = fit.best.point.space.lower[fit.problem.unknowns.is_noise]
    return floors.max() >= min(RULES.noise_floors)


def curve(formula):
    return [f"model.outputs.y='{formula}'"]


def ode(rates, q0, coordinates="y"):
    return [f"model.coordinates=[{coordinates}]", f"model.rates=[{rates}]", f"model.q0=[{q0}]"]


def values(fit):
    table = Estimates(fit.best).table(fit.problem.unknowns.is_parameter)
    return np.array([each["value"] for each in table.values()])


def agrees_with_scipy(fit, function, t, y, truth, share=0.01):
    """Within that share of a standard error."""
    best, covariance = optimize.curve_fit(function, t, y, truth, xtol=1e-14, ftol=1e-14)
    return (np.abs(values(fit) - best) < share * np.sqrt(covariance.diagonal())).all()


def filter_rows(rules, *problem):
    """The rows of all passes of a search with process noise that the watcher has seen."""
    rows = []

    def watch(fit):
        if NOISY in fit.candidates and fit.optima[-1].kind == NOISY:
            rows.append(fit.optima[-1].point.size)

    return fitted(rules, *problem, watch=watch), rows


def lorenz(rules, seed, *keys):
    keys = "model=lorenz63", "estimate.rho={mean:26,std:3}", "duration=25", *keys
    with numerics():
        setup = simulated(plan_fit(Request(keys)).jobs[0].setup, seed)
        return search(Problem.of([setup], Monitor(), rules=rules))


@without(())
def filter_noise(rules):
    """A frequency is found from a guess that is many periods out of step."""
    t = np.arange(1, 300) / 10
    model = ode("v,-w*w*y", "1,0", "y,v")
    fit = fitted(rules, model, {"w": 2}, t, np.cos(3.1 * t) + noise(299, 0.1), *EXACT, "fit.starts=1")
    return abs(values(fit)[0]) == pytest.approx(3.1, abs=0.01)


@without(0)
def enough_noise(rules):
    """Once one filter follows the data with ease, none with more noise is run."""
    problem = posed(rules, *wandering(100))
    return rows_read(guessed, problem) < 100 * len(rules.filter_noise)


@without(10**9)
def guess_rows(rules):
    """All the guesses for a long record cost less than one pass over it."""
    return rows_read(guessed, posed(rules, *wandering(3000))) < 3000


@without((1,))
def prior_shares(rules):
    """The frequency is found although the widest sigma points have no root of the gain."""
    t = np.arange(1, 300) / 10
    model = [*ode("v,-w*w*x", "1,0", "x,v"), "model.outputs.y='sqrt(g)*x'"]
    y = np.cos(3.1 * t) + noise(299, 0.1)
    fit = fitted(rules, model, {"w": 2, "g": 1}, t, y, *EXACT, "fit.starts=1")
    return abs(values(fit)[0]) == pytest.approx(3.1, abs=0.01)


@without((1,))
def added_noise(rules):
    """The candidate with process noise is about as likely as the one that it contains, or more so."""
    t = np.arange(1.0, 13)
    y = 10 * (np.exp(-0.2 * t) - np.exp(-t)) / 0.8 + noise(12, 0.2)
    model = ode("-a*x,a*x - b*y", "10,0", "x,y")
    fit = fitted(rules, model, {"a": 1.5, "b": 0.1}, t, y, "observations.start=model")
    return fit.candidates[NOISY].point.cost < fit.candidates[PLAIN].point.cost + 0.05


@without(0)
def alone(rules):
    """Where only a hidden component is noisy, the fast rate of the seen one is found."""
    draws = noise((3, 60), 1, seed=1)
    y = fed(filtered(draws[0], 0.99), 0.5) + filtered(0.01 * draws[1], 0.5) + 0.01 * draws[2]
    fit = fitted(rules, ode("-0.01*x,x - b*y", "0,0", "x,y"), {"b": 0.1}, np.arange(1.0, 61), y, *ONE_START)
    rate = Estimates(fit.best).table(fit.problem.unknowns.is_parameter)["b"]
    return abs(rate["value"] - math.log(2)) < 3 * rate["std"]


@without(1)
def parts(rules):
    """A long record with process noise takes few passes over all its rows."""
    t = np.arange(1.0, 1501)
    y = np.cumsum(noise(3000, 1)[1500:]) + noise(1500, 0.1)
    rules = replace(rules, filter_noise=())
    fit, rows = filter_rows(rules, ode("-k*y", 0), {"k": 1}, t, y, "observations.start=model")
    assert fit.best.kind == NOISY
    return len(rows) <= 6


@without(1)
def fewest_rows(rules):
    """Process noise is found in a short record, of which a twelfth shows nothing."""
    model = ode("v,-w*y - c*v", "1,0", "y,v")
    return fitted(rules, model, {"w": 20, "c": 0.1}, *shaken(60, 0), "fit.starts=1").best.kind.noisy


def does_as_well_as_from_the_truth(rules, model, guesses, truth, *data):
    reference = fitted(replace(RULES, parts=1), model, truth, *data)  # which searches on the whole record
    return fitted(rules, model, guesses, *data).best.point.cost < reference.best.point.cost + 0.1


@without(1)
def saving(rules):
    """A record that is hardly longer than its first part gets all its searches on the whole."""
    model = ode("v,-w*y - c*v", "1,0", "y,v")
    data = *shaken(150, 1), "fit.starts=1"
    return does_as_well_as_from_the_truth(rules, model, {"w": 5, "c": 0.6}, {"w": 9, "c": 0.3}, *data)


@without(1)
def trials(rules):
    """Three compartments have several optima, and the likeliest start does not lead to the best."""
    draws = noise((2, 320), 1)
    y = fed(fed(filtered(0.2 * draws[0], 0.6), 0.85), 0.95) + 0.05 * draws[1]
    model = ode("-a*x,x - b*z,z - c*y", "0,0,0", "x,z,y")
    guesses = {"a": 1, "b": 0.1, "c": 0.02}
    truth = {"a": 0.51, "b": 0.16, "c": 0.05}
    return does_as_well_as_from_the_truth(rules, model, guesses, truth, np.arange(1.0, 321), y, *ONE_START)


@without(1e-9)
def roughly(rules):
    """The searches on the first part end sooner than exact ones would."""
    exactly = rows_read(fitted, replace(rules, roughly=1e-9), *wandering(1500))
    return rows_read(fitted, rules, *wandering(1500)) < exactly


@without(math.inf)
def chaos(rules):
    """Lorenz's equations get no fit of a single path, which would end anywhere."""
    fit = lorenz(replace(rules, passes=5), 0, "fit.starts=1")
    return all(kind.noisy for kind in fit.candidates)


@without(3.0)
def precision(rules):
    t = np.linspace(0, 5, 2000)
    y = 2 * np.exp(-t) + noise(2000, 0.5)
    fit = fitted(rules, curve("a*exp(-k*t)"), {"a": 1, "k": 3}, t, y, "fit.starts=1")
    return agrees_with_scipy(fit, lambda t, a, k: a * np.exp(-k * t), t, y, (2, 1))


@without(0.0)
def at_a_kink(rules):
    """For data just below 0, the optimum of a function that is never negative is at its kink."""
    fit = fitted(rules, curve("max(a, -2*a) + 0*t"), {"a": 1}, np.arange(8.0), np.resize([1, -1.2], 8))
    assert abs(values(fit)[0]) < 0.01
    return fit.best.converged


@without(10.0)
def gain(rules):
    """The peak of an Ornstein–Uhlenbeck process's likelihood is reached, as its covariance gives it."""
    problem = wandering(110)
    t, y = problem[2:4]

    def cost(logarithms):
        k, q, r = np.exp(logarithms)
        stationary = np.exp(-k * np.abs(np.subtract.outer(t, t)))
        covariance = q / (2 * k) * (stationary - np.exp(-k * np.add.outer(t, t))) + r * np.eye(len(t))
        return -stats.multivariate_normal(cov=covariance).logpdf(y)

    peak = -optimize.minimize(cost, np.log([0.1, 1, 0.25])).fun
    return fitted(rules, *problem).best.point.log_likelihood == pytest.approx(peak, abs=0.01)


@without(1)
def passes(rules):
    t = np.linspace(0, 5, 2000)
    y = 2 * np.exp(-t) + noise(2000, 0.1)
    return fitted(rules, curve("a*exp(-k*t)"), {"a": 1, "k": 3}, t, y).best.converged


def meyer(t, a, b, c):
    return a * np.exp(b / (t + c))


@without(RULES.passes)
def patient_passes(rules):
    t = np.arange(50.0, 130, 5)
    y = meyer(t, 0.005, 6000, 340) + noise(16, 3)
    guesses = {"a": 2, "b": 4e5, "c": 2.5e4}
    fit = fitted(rules, curve("a*exp(b/(t + c))"), guesses, t, y, "fit.starts=1")
    return agrees_with_scipy(fit, meyer, t, y, (0.005, 6000, 340))


@without(0)
def short(rules):
    """A few values give the digits that a published table has."""
    t = np.arange(1.0, 9)
    y = 2 * np.exp(-t / 3) + noise(8, 0.3)
    fit = fitted(rules, curve("a*exp(-k*t)"), {"a": 1, "k": 1}, t, y, "fit.starts=1")
    return agrees_with_scipy(fit, lambda t, a, k: a * np.exp(-k * t), t, y, (2, 0.3), share=2e-4)


@without(math.inf)
def optimism(rules):
    """Process noise that the data do not need costs next to no passes."""
    t = np.arange(1.0, 101)
    y = 5 * np.exp(-t / 30) + noise(100, 0.05)
    rules = replace(rules, added_noise=(1,))  # so that it starts away from its optimum
    fit, rows = filter_rows(rules, ode("-k*y", 5), {"k": 0.1}, t, y, "observations.start=model")
    assert fit.best.kind == PLAIN
    return len(rows) <= 2


@without(0)
def refinements(rules):
    """Steps that suit a slow guess are too long for a fast truth."""
    t = np.arange(1.0, 9)
    y = 5 * np.exp(-1.5 * t) + noise(8, 1e-4)
    rules = replace(rules, filter_noise=())
    fit = fitted(rules, ode("-k*y", 5), {"k": 0.01}, t, y, *EXACT, "fit.starts=1")
    return agrees_with_scipy(fit, lambda t, k: 5 * np.exp(-k * t), t, y, 1.5, share=0.1)


@without(10**9)
def filter_steps(rules):
    """A guess that is a hundred times too fast costs a filter fewer than a thousand steps for each row."""
    t = np.arange(1.0, 41)
    problem = posed(rules, ode("v,-w*w*y", "1,0", "y,v"), {"w": 100}, t, np.cos(t) + noise(40, 0.1), *EXACT)
    with patch.object(Propagator, "step", autospec=True, side_effect=Propagator.step) as stepped:
        rows = rows_read(guessed, problem)
    return sum(call.args[2] for call in stepped.call_args_list) < 1000 * rows


@without(1e-9)
def beyond_a_path(rules):
    """With ten swings between two rows, a filter is still as likely as the path that it contains."""
    t = np.arange(1.0, 21)
    y = np.exp(-0.05 * t) * np.cos(60 * t) + noise(20, 0.01)
    fit = fitted(rules, ode("v,-3600*y - c*v", "1,0", "y,v"), {"c": 0.1}, t, y, *ONE_START)
    return fit.candidates[NOISY].point.cost < fit.candidates[PLAIN].point.cost + 0.1


@without(1.0)
def level(rules):
    """A model that is true is not given up for a larger one, which always fits a little better."""
    t = np.arange(1.0, 21)
    return (
        fitted(rules, ode("-k*y", 5), {"k": 0.3}, t, 5 * np.exp(-t / 5) + noise(20, 0.05)).best.kind == PLAIN
    )


@without(0.0)
def tie(rules):
    """Of the phases that differ by whole turns, and fit alike, the one near the guess is reported."""
    t = np.arange(20.0)
    y = np.sin(t + 20) + noise(20, 0.1)
    fit = fitted(rules, curve("sin(t + phase)"), {"phase": 20.5}, t, y, "fit.starts=20")
    return values(fit)[0] == pytest.approx(20, abs=0.2)


@without(1)
def screenings(rules):
    t = np.arange(60.0)
    y = 2 * t + noise(60, 1)
    y[[10, 40]] += 1000, 20
    (outliers,) = fitted(rules, curve("a*t"), {"a": 1}, t, y).outliers
    return np.flatnonzero(outliers).tolist() == [10, 40]


@without(0)
def harmless(rules):
    """One mild glitch in a long record is looked for once."""
    t = np.arange(3000.0)
    y = 2 * t + noise(3000, 1)
    y[1000] += 7
    with patch("bda_cli.fitting.outliers.confirmed", wraps=confirmed) as screening:
        (outliers,) = fitted(rules, curve("a*t"), {"a": 1}, t, y).outliers
    assert np.flatnonzero(outliers).tolist() == [1000]
    return screening.call_count == 1


@without(())
def noise_floors(rules):
    """On a chaotic system, the truth lies within three standard errors for each of eight seeds."""
    for seed in range(8):
        fit = lorenz(rules, seed)
        rho = Estimates(fit.best).table(fit.problem.unknowns.is_parameter)["rho"]
        if abs(rho["value"] - 28) > 3 * rho["std"]:
            return False
    return True


@without(0.0)
def rough(rules):
    """A chaotic fit whose likelihood is smooth gets no noise that its data do not ask for."""
    return not has_a_floor(lorenz(rules, 2))


@without(math.inf)
def smoother(rules):
    """Nor does one that is rough because its data are poor, which more noise cannot mend."""
    return not has_a_floor(lorenz(rules, 0, "observations.variance=30", "duration=20"))


@pytest.mark.parametrize("name", [each.name for each in fields(Rules)])
def test_a_rule_is_needed(name):
    off, holds = WITHOUT[name]
    assert holds(RULES)
    assert not holds(replace(RULES, **{name: off}))


def test_a_start_that_the_first_rows_reject_gets_no_search_on_the_whole_record():
    t = np.arange(1.0, 1201)
    y = 20 * np.exp(-t / 100) + signal.lfilter([1], [1, -np.exp(-1 / 100)], noise(1200, 0.1))
    points = set()

    def watch(fit):
        points.update(each.point.x.tobytes() for each in fit.optima if each.kind == NOISY)

    fit = fitted(RULES, ode("-k*y", 10), {"k": 0.02}, t, y, watch=watch)  # the true start is 20
    assert fit.best.kind == BOTH
    assert not fit.candidates[NOISY].converged
    assert len(points) == 1
