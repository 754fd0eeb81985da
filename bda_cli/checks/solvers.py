"""Warnings about the time steps and the solvers."""

from collections.abc import Iterator, Mapping

from bda_cli.checks.thresholds import LIMITS
from bda_cli.common.errors import RunWarning
from bda_cli.integrators import Propagator
from bda_cli.integrators.control import STIFF, StepErrors, finer_step


def step_warnings(
    errors: StepErrors,
    propagator: Propagator,
    chosen: bool,
    key: str = "integrator.dt",
    lost: bool = False,
    shared: bool = False,
) -> Iterator[RunWarning]:
    """A filter that is `lost` has too small a spread for any step, so then only a gross error counts.

    A step that is `shared` with the truth biases nothing.
    """
    dt = propagator.dt
    adds_up = errors.total > max(errors.checked, 1)
    if chosen and adds_up:
        yield RunWarning(
            "step-too-coarse",
            f"Even steps of {dt:.2g} are too coarse for the model, so its results are not reliable.",
        )
    elif chosen and errors.stiff:
        yield RunWarning("stiff", f"The explicit steps are held down to {dt:.2g}. {STIFF}")
    elif not chosen:
        if shared:
            coarse = propagator.system.stepper.compiled and errors.relative > LIMITS.gross
            harm = "the truth shares it, so no score is biased, but both are far from the equations"
        else:
            coarse = errors.relative > LIMITS.gross or (adds_up and not lost)
            harm = "the error of the steps outgrows the spread, and so biases the result"
        if coarse:
            remedy = finer_step(key, min(errors.needed, dt / 2), errors.stiff)
            yield RunWarning("step-too-coarse", f"{key}={dt:g} is too coarse: {harm}. {remedy}")


def unconverged(counts: Mapping[str, int]) -> Iterator[RunWarning]:
    for solver, count in counts.items():
        yield RunWarning(
            "unconverged", f"{count:,} {solver} solve(s) did not converge, and kept their best point."
        )
