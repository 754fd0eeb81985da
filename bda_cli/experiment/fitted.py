"""What a fit found: its report, and the experiment at the fitted values."""

from dataclasses import replace
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.common.monitor import Monitor
from bda_cli.estimation import identifiability
from bda_cli.estimation.scoring import Point
from bda_cli.experiment.diagnostics import Series
from bda_cli.experiment.run import Run
from bda_cli.experiment.settings import Experiment
from bda_cli.experiment.setup import Setup, prepare
from bda_cli.experiment.unknowns import Unknowns

_STRONG = 0.9  # correlation
_WHITE = 1e-3  # the p below which innovations are not


class Fitted:
    def __init__(self, unknowns: Unknowns, point: Point) -> None:
        self.unknowns, self.point = unknowns, point
        self.covariance, self.vanished = identifiability.covariance(point), identifiability.vanished(point)
        self.x = np.where(self.vanished & unknowns.noisy, 0, point.x)  # a variance must stay above 0

    def experiment(self, original: Experiment, x: Array | None = None) -> Experiment:
        """With nothing left to estimate."""
        unknowns = self.unknowns
        values = unknowns.values(self.x if x is None else x)[: unknowns.parameters].tolist()
        model = original.model.with_values(
            dict(zip(original.estimate, values, strict=True)), unknowns.setup.system
        )
        return replace(unknowns.with_noise(original, self.x), model=model, estimate={}, smooth=True)

    def setup(self, original: Setup, x: Array | None = None) -> Setup:
        """A twin keeps its truth, and the noise that it is observed with."""
        fitted = prepare(self.experiment(original.experiment, x), alone=original.keeps_ensemble)
        return (
            replace(fitted, truth=original.truth, observed_as=original.schedule) if original.truth else fitted
        )

    def variances(self, original: Setup, seed: int, monitor: Monitor) -> Series:
        """What the parameters' errors add to the variance of the smoothed states and of the forecast."""
        count = self.unknowns.parameters
        if not (count and original.experiment.output.series):
            return {}

        def means(x: Array) -> Series:
            *_, last = Run(self.setup(original, x), seed, Monitor(poll=monitor.poll)).batches()
            return {
                name.replace("mean", "spread"): each for name, each in last.items() if name.endswith("mean")
            }

        strengths, axes = np.linalg.eigh(self.covariance[:count, :count])
        total: Series = {}
        try:
            centre = means(self.x)
            for change in (axes * np.sqrt(strengths.clip(0))).T:
                for name, each in means(self.x + np.append(change, np.zeros(len(self.x) - count))).items():
                    if each.shape == centre[name].shape:
                        total[name] = total.get(name, 0) + (each - centre[name]) ** 2
        except Diverged:
            pass  # the stored run meets it too, or is on its edge
        return total

    def findings(self, converged: bool, passes: int) -> dict[str, Any]:
        """By their name in a result file."""
        unknowns, point, names = self.unknowns, self.point, self.unknowns.names
        spread = np.sqrt(self.covariance.diagonal())
        # A level that has vanished has, for its error, the size that the data would begin to notice.
        stds = unknowns.units(point.x) * np.where(
            self.vanished, 1 / np.sqrt(point.information.diagonal() + 1e-12), spread
        )
        table = [
            {"value": v, "std": s}
            for v, s in zip(unknowns.values(self.x).tolist(), stds.tolist(), strict=True)
        ]
        correlations = self.covariance / np.maximum(np.outer(spread, spread), 1e-300)
        p, quantity, correlation = identifiability.whiteness(point.standardised)
        truth, warnings, notes = unknowns.setup.truth, *self._remarks()
        if not converged:
            warnings.insert(
                0,
                "The fit did not converge, so these are only the best values so far."
                " Give closer priors in estimate, or fewer unknowns.",
            )
        if p < _WHITE:
            warnings.append(
                f"The innovations of {unknowns.observed[quantity]} are not white (autocorrelation up to"
                f" {correlation:.2f}): the model misses something, so the standard errors are too small."
            )
        return {
            "parameters": dict(zip(names[: unknowns.parameters], table, strict=False)),
            "noise": dict(zip(names[unknowns.parameters :], table[unknowns.parameters :], strict=True)),
            "warnings": warnings,
            "fit": {
                "converged": converged,
                "passes": passes,
                "log_likelihood": point.log_likelihood,
                "aic": 2 * len(names) - 2 * point.log_likelihood,
                "correlations": [
                    [names[i], names[j], float(correlations[i, j])]
                    for i, j in np.argwhere(np.triu(np.abs(correlations) > _STRONG, 1)).tolist()
                ],
                "white": p >= _WHITE,
                "whiteness": p,
                "notes": notes,
                "truth": {name: truth.system.parameters[name] for name in names[: unknowns.parameters]}
                if truth
                else {},
            },
        }

    def _remarks(self) -> tuple[list[str], list[str]]:
        """The warnings, and the notes."""
        names, warnings, notes = self.unknowns.names, list[str](), list[str]()
        vanished = self.vanished.copy()
        for group in identifiability.inseparable(self.point):
            vanished[group] = False
            listed = [names[i] for i in group]
            harmless = all(name.startswith("process_noise") for name in listed)
            remedy = (
                "Fix one" if group[0] < self.unknowns.parameters else "Give one, and list it in fit.fixed"
            )
            (notes if harmless else warnings).append(
                f"The data cannot separate {', '.join(listed[:-1])} and {listed[-1]}:"
                " only a combination of them is known." + f" {remedy}, or measure more." * (not harmless)
            )
        for i in identifiability.unseen(self.point):
            warnings.append(
                f"The data say little about {names[i]}, so its value is mostly its prior's. Fix it,"
                " or measure more."
            )
        if vanished.any():
            notes.append(f"Ran to zero, since the data show none: {', '.join(np.compress(vanished, names))}.")
        if np.any(self.point.least):
            notes.append(
                "The process noise has a floor: with less, the likelihood is too rough for error bars."
            )
        return warnings, notes
