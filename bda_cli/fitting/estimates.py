"""The values of one candidate with their errors, and the experiment that has those values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.differences import forward_differences
from bda_cli.common.errors import Diverged, InputError
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics.inputs import signals_at
from bda_cli.experiment.diagnostics import Series, observed
from bda_cli.experiment.settings import Experiment, Prior
from bda_cli.experiment.setup import Setup, prepare
from bda_cli.fitting import identifiability
from bda_cli.fitting.choose import Candidate

Table = dict[str, dict[str, float]]  # the value and the std, by name

_LINEAR = 0.01  # standard errors: a change that stays within the model's domain


class Estimates:
    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate
        self.point = candidate.point
        self.unknowns = candidate.likelihood.unknowns
        point = self.point
        unknowns = self.unknowns
        self.vanished = identifiability.vanished(point)
        self.x = np.where(self.vanished & unknowns.is_noise, 0, point.x)  # a variance must stay above 0
        self.covariance = identifiability.covariance(point) * np.outer(point.units, point.units)
        levels = point.space.free & unknowns.is_level
        self.fits_its_variance = False
        if levels.any():
            # Maximum likelihood divides the squares by n, where n − p is unbiased.
            factor = point.size / max(point.size - int((point.space.free & ~levels).sum()), 1)
            # Counts that scatter no more than Poisson's have a known variance.
            poisson = unknowns.is_poisson & (point.x <= point.space.lower * (1 + 1e-9))
            self.fits_its_variance = not (poisson[levels & ~unknowns.is_noise].all() and poisson.any())
            self.covariance *= factor if self.fits_its_variance else 1
            if not candidate.kind.noisy:
                self.x[levels & ~poisson] *= factor

    @cached_property
    def stds(self) -> Array:
        """In the user's units. A level that has vanished has the size that the data would begin to notice."""
        noticed = self.point.units / np.sqrt(self.point.information.diagonal() + 1e-12)
        spread = np.where(self.vanished, noticed, np.sqrt(np.abs(self.covariance.diagonal())))
        return np.asarray(self.unknowns.slopes(self.point.x) * spread)

    @cached_property
    def correlations(self) -> Array:
        spread = np.sqrt(np.abs(self.covariance.diagonal()))
        return np.asarray(self.covariance / np.maximum(np.outer(spread, spread), 1e-300))

    def table(self, which: Mask) -> Table:
        values = self.unknowns.values(self.x)
        return {
            self.unknowns.names[i]: {"value": float(values[i]), "std": float(self.stds[i])}
            for i in np.flatnonzero(which)
        }

    def start(self, number: int) -> Table:
        """Of a recording: the components that were estimated."""
        system = self.unknowns.system
        recording = self.candidate.likelihood.recordings[number]
        if recording.start.spread.any() and not recording.start.follows_model:  # from the first rows alone
            found = zip(
                system.components,
                recording.start.mean.tolist(),
                recording.start.spread.tolist(),
                strict=False,
            )
            return {name: {"value": value, "std": std} for name, value, std in found}
        table = self._propagated(
            lambda points: recording.states(self.unknowns, number, points)[:, : system.dimension],
            system.components,
        )
        free = self.point.space.free[self.unknowns.starts[number]]
        return {name: each for (name, each), kept in zip(table.items(), free, strict=True) if kept}

    def derived(self) -> Table:
        """The outputs that depend on the parameters alone."""
        system = self.unknowns.system
        names = [name for name in system.outputs.names if name in system.outputs.derived]
        index = np.array([system.quantities.index(name) for name in names], dtype=np.int64)
        return self._propagated(
            lambda points: system.observe(
                np.hstack([points[:, self.unknowns.starts[0]], points[:, self.unknowns.columns[0]]]), index
            ),
            names,
        )

    def _propagated(self, function: Callable[[Array], Array], names: Sequence[str]) -> Table:
        values, slopes = forward_differences(
            function, self.x, 1e-7 * (self.point.units + self.unknowns.is_level)
        )
        stds = np.sqrt(np.abs(np.einsum("ij,ik,kj->j", slopes, self.covariance, slopes)))
        found = zip(names, values.tolist(), stds.tolist(), strict=True)
        return {
            name: {"value": value, "std": std} for name, value, std in found if math.isfinite(value + std)
        }

    def experiment(self, original: Experiment, number: int, x: Array | None = None) -> Experiment:
        """At the fitted values, with nothing left to estimate."""
        unknowns = self.unknowns
        system = self.unknowns.system
        x = self.x if x is None else x
        recording = self.candidate.likelihood.recordings[number]
        values = unknowns.values(x)[unknowns.columns[number]].tolist()
        model = original.model.with_values(dict(zip(system.estimated, values, strict=True)), system)
        if self.candidate.kind.estimated:
            state = recording.states(unknowns, number, x[None])[0, : system.dimension].tolist()
            kept = (x == self.point.space.centre)[unknowns.starts[number]] & recording.start.follows_model
            entries = zip(original.model.start_entries(system), state, kept, strict=True)
            model = model.with_start([given if keep else found for given, found, keep in entries])
            if recording.start.time:
                model = replace(
                    model,
                    t0=float(signals_at(recording.setup.system.stepper.signals, recording.start.time)[0]),
                )
        return replace(
            unknowns.with_noise(original, self.x),
            model=model,
            estimate={},
            smooth=True,
            fit=replace(original.fit, profile=()),
        )

    def priors(self, original: Experiment) -> dict[str, Prior]:
        """What the fit has learnt of the parameters, as priors for other data.

        One with a value for each recording keeps its own prior, since new data are another recording.
        """
        names = dict(zip(self.unknowns.columns[0].tolist(), self.unknowns.system.estimated, strict=True))
        values = self.unknowns.values(self.x)
        # No filter can draw a parameter of which nothing at all is known.
        known = [i for i in names if 0 < self.covariance[i, i] < 100 * self.point.units[i] ** 2]
        shared = [i for i in known if not original.estimate[names[i]].each]
        learnt = {
            names[i]: replace(
                original.estimate[names[i]],
                mean=float(values[i]),
                std=float(self.stds[i]),
                correlation={names[j]: float(self.correlations[i, j]) * (1 - 1e-9) for j in shared if j > i},
            )
            for i in shared
        }
        own = {name: prior for name, prior in original.estimate.items() if prior.each and prior.std}
        return learnt | own

    def setup(self, original: Setup, number: int, x: Array | None = None) -> Setup:
        """The run that the likelihood was that of.

        A twin keeps its truth, and the noise that it is observed with.
        """
        x = self.x if x is None else x
        n = original.system.dimension
        recording = self.candidate.likelihood.recordings[number]
        prior = recording.prior(self.unknowns, number, x[None])
        state = recording.states(self.unknowns, number, x[None])[0, :n]
        experiment = self.experiment(original.experiment, number, x)
        experiment = replace(experiment, model=replace(experiment.model, t0=original.experiment.model.t0))
        prior = replace(prior, mean=state, spread=prior.spread[0, :n], follows_model=False)
        setup = prepare(experiment, alone=original.keeps_ensemble, prior=prior)
        setup = replace(setup, fitted=True, step=recording.simulation.propagator.dt)
        if original.truth:
            return replace(
                setup, truth=original.truth, other_truth=original.other_truth, observed_as=original.schedule
            )
        return replace(setup, schedule=replace(setup.schedule, outliers=recording.outliers))

    def variances(self, original: Setup, number: int, monitor: Monitor) -> Series:
        """What the errors of the parameters and the start add to those of the smoother and the forecast."""
        varied = self.unknowns.of_recording(number) & self.point.space.free
        if not (varied.any() and original.experiment.output.series):
            return {}
        spread = np.sqrt(self.covariance.diagonal()[varied])
        eigenvalues, eigenvectors = np.linalg.eigh(self.correlations[np.ix_(varied, varied)])
        changes = (eigenvectors * np.sqrt(eigenvalues.clip(0))).T * spread
        shares = _LINEAR / np.abs(changes / self.point.units[varied]).max(axis=1, initial=1)
        points = np.tile(self.x, (1 + len(changes), 1))
        points[1:, varied] += shares[:, None] * changes

        system = original.system
        schedule = original.schedule
        reach = original.experiment.horizon
        future = schedule.future(reach, system.stepper.fixed_step) if reach else np.zeros(0)
        try:
            likelihood = replace(self.candidate.likelihood, monitor=monitor).refined(self.x)
            means = likelihood.smoothed(number, points, future)
            values = observed(
                system, means, np.arange(len(system.quantities)), np.append(schedule.times, future)
            )
        except (Diverged, InputError, np.linalg.LinAlgError):
            return {}  # the stored run meets it too, or is on its edge
        total = np.nan_to_num(np.square((values[:, 1:] - values[:, :1]) / shares[:, None]).sum(axis=1))
        stages = zip(("smoothed", "horizon"), np.split(total, [len(schedule.times)]), strict=True)
        return {
            f"{stage}/{name}": part
            for stage, rows in stages
            for name, part in zip(
                ("spread", "output_spread"), np.hsplit(rows, [system.dimension]), strict=True
            )
            if part.size
        }
