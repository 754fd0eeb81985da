"""What is observed, and when."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.settings import Positive, Settings
from bda_cli.dynamics import System


class Observation(NamedTuple):
    """The values that are present at one time."""

    value: Array
    variance: Array
    components: Indices  # that they measure


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    times: Array  # since the start of the run
    index: Indices  # of the observed components
    variance: Array
    values: Array | None = None  # (time, observed), NaN where missing; None if drawn from a truth
    origin: float = 0.0  # the start of the run, on the clock of the measurements
    start: tuple[Array, Array] | None = None  # measured (q, v) or x and its spread; NaN where unmeasured
    checksum: str | None = None
    notes: tuple[str, ...] = ()  # how a file was read

    @property
    def interval(self) -> float:
        """The typical time between observations."""
        return float(np.median(np.diff(self.times) if len(self.times) > 1 else self.times))


@dataclass(frozen=True, kw_only=True)
class Observations(Settings):
    prefix = "observations."

    variance: Positive | Sequence[Positive] | Mapping[str, Positive] = 0.05
    components: str | Sequence[str] | None = None

    def schedule(self, system: System, duration: float | None) -> Schedule:
        raise NotImplementedError

    def chosen(self, system: System) -> list[str] | None:
        """The names in `components`, checked."""
        if self.components is None:
            return None
        words = {"all": system.components, "positions": system.components[: system.coordinates]}
        names = self.components
        if isinstance(names, str):
            names = words.get(names, [names])
        if not names or len(set(names)) < len(names):
            raise InputError(f"observations.components is {quoted(list(names))}. Name each one once.")
        indices(system, names, "observations.components")
        return list(names)

    def variances(self, names: Sequence[str]) -> Array:
        variance = self.variance
        if isinstance(variance, Mapping):
            if set(variance) != set(names):
                raise InputError(f"observations.variance must name the observed ones: {quoted(list(names))}.")
            variance = [variance[name] for name in names]
        if isinstance(variance, Sequence) and len(variance) != len(names):
            raise InputError(
                f"observations.variance has length {len(variance)}. Give one number, or one for each of"
                f" the {len(names)} observed components."
            )
        return np.full(len(names), variance, dtype=float)


def indices(system: System, names: Sequence[str], key: str) -> Indices:
    position = {name: i for i, name in enumerate(system.components)}
    for name in names:
        if name not in position:
            raise InputError(f"{key} has {quoted(name)}, which is no component. {suggest(name, position)}")
    return np.array([position[name] for name in names])
