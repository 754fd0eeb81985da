"""What the settings of all models share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.settings import Positive, Range, Settings, hints, settings
from bda_cli.dynamics.system import System
from bda_cli.formulas.start import StartFormulas

Size = Annotated[int, Range(1, limits.MODEL_SIZE)]


@settings
class Model(Settings):
    """The settings of a dynamical system. A subclass adds its own, and writes `build`.

    Parameters
    ----------
    q0 : sequence, optional
        The start, with an entry for each coordinate. In a model with `parameters`, an entry may be a
        formula of them.
    t0 : float or str, optional
        The time, or the date, at which `q0` holds. By default 0, unless a file's times begin far from 0.
    """

    prefix = "model."
    spin_up: ClassVar[float] = 0.0  # the default burn-in
    built_in: ClassVar[bool] = False  # whether its twin has a published inflation
    usual_integrator: ClassVar[str] = "rk4"  # the options of an `Experiment` that states none
    usual_balance: ClassVar[str] = "none"

    q0: Sequence[float | str] | None = None
    t0: float | str | None = None

    @property
    def has_manifold(self) -> bool:
        return False

    @property
    def is_curve(self) -> bool:
        """Whether it has no state, and so only outputs of t and the parameters."""
        return False

    def usual_step(self) -> float | None:
        """The default step of a model that brings its own scheme."""
        return None

    def build(self) -> System:
        """The system that computes: its components, start, parameters and kernels."""
        raise NotImplementedError

    def started(self, system: System) -> System:
        """The system with its start, once its inputs are known."""
        return system

    def is_published(self) -> bool:
        """Whether it is a shipped model in its shipped units, which the numbers in `conf` were chosen for."""
        return False

    def tuned_keys(self) -> set[str]:
        """The keys whose suggested numbers were chosen for this very model. Others are `auto` by default."""
        keys = {"filter.inflation"} if self.built_in else set()
        if self.is_published():
            keys |= {"integrator.dt", "filter.initial_variance", "balance.weight"}
        return keys

    def measured(self) -> Self:
        """The model for real data, whose inputs come from those data and not from formulas."""
        return self

    def with_values(self, values: Mapping[str, float], system: System) -> Self:
        """The settings under which the model's `system` has these parameters."""
        changes: dict[str, Any] = {}
        for name, value in values.items():
            key, _, number = name.removeprefix("model_").rpartition("_")
            own = changes.get("parameters") or getattr(self, "parameters", {})
            if name in own:
                changes["parameters"] = {**own, name: value}
            elif name.removeprefix("model_") in hints(type(self)):
                changes[name.removeprefix("model_")] = value
            elif key in hints(type(self)) and number.isdecimal():
                count = sum(
                    re.fullmatch(rf"(model_)?{key}_\d+", each) is not None for each in system.parameters
                )
                old = changes.get(key, getattr(self, key))
                changes[key] = list(old if isinstance(old, list | tuple) else [old] * count)
                changes[key][int(number) - 1] = value
            else:
                raise InputError(
                    f"estimate.{name}: the model has no key of that name to hold the fitted value. Add one."
                )
        return replace(self, **changes)

    def start_entries(self, system: System) -> list[float | str]:
        """The start, with each formula as it was written."""
        entries = system.start.tolist()
        N = system.coordinates
        for key, first in (("q0", 0), ("p0", N), ("v0", N)):
            for i, entry in enumerate(getattr(self, key, None) or ()):
                entries[first + i] = entry
        return list(entries)

    def with_start(self, state: Sequence[float | str]) -> Self:
        """The settings under which the system starts from these components."""
        return replace(self, q0=state)

    def positions(self, default: Sequence[float] | Array) -> Array:
        """`q0` as numbers, or the default if it is not given."""
        return self.numbers("q0", default)

    def numbers(self, key: str, default: Sequence[float] | Array) -> Array:
        """The entries of `q0`, `p0` or `v0`, with each formula at the model's own parameters."""
        given = getattr(self, key)
        if given is None:
            return np.array(default, dtype=float)
        entries = one_each(key, given, len(default), "coordinate")
        if not any(isinstance(entry, str) for entry in entries):
            return np.array(entries, dtype=float)
        parameters = getattr(self, "parameters", {})
        start = StartFormulas.of(
            {key: entries}, parameters, getattr(self, "define", {}), getattr(self, "tables", {})
        )
        values = start(np.array([list(parameters.values())]))[0]
        for i in np.flatnonzero(~np.isfinite(values)).tolist():
            raise InputError(f"model.{key} has {entries[i]!r}, which is no finite number. Mend that formula.")
        return np.asarray(values)


@settings
class MechanicalModel(Model):
    """The settings of a stiff mechanical system, whose `build` returns a `MechanicalSystem`.

    Parameters
    ----------
    epsilon : float
        ε, the ratio of the fast time scale to the slow one.
    p0 : sequence, optional
        The momenta at the start, given like `q0`.
    """

    usual_integrator = "verlet"
    usual_balance = "blend"

    epsilon: Positive = 0.001
    p0: Sequence[float | str] | None = None

    @property
    def has_manifold(self) -> bool:
        return True

    def tuned_keys(self) -> set[str]:
        return super().tuned_keys() | {"balance.window"}

    def fastest(self) -> float:
        """A bound on the fast frequencies of a published model, whose masses are 1."""
        return 2 * float(np.sqrt(np.max(getattr(self, "stiffness", 1.0)))) / self.epsilon

    def state(
        self, default: Sequence[float] | Array, momenta: Sequence[float] | Array | None = None
    ) -> Array:
        """The start (q0, p0), with the model's own defaults for what is not given."""
        resting = np.zeros(len(default))
        return np.concatenate(
            [self.positions(default), self.numbers("p0", resting if momenta is None else momenta)]
        )

    def with_start(self, state: Sequence[float | str]) -> Self:
        return replace(self, q0=state[: len(state) // 2], p0=state[len(state) // 2 :])


def one_each(key: str, values: object, count: int, thing: str) -> Sequence[Any]:
    """A list with one entry for each `thing`. A single value stands for all."""
    if isinstance(values, str) or not isinstance(values, Sequence):
        return [values] * count
    if len(values) != count:
        raise InputError(f"model.{key} has length {len(values)}. Give {count}, one for each {thing}.")
    return values


def numbered(key: str, values: float | Sequence[float], count: int, thing: str) -> dict[str, float]:
    """A list's entries as parameters, named by their position from 1."""
    return {f"{key}_{i}": value for i, value in enumerate(one_each(key, values, count, thing), 1)}


def with_momenta(coordinates: Sequence[str]) -> tuple[str, ...]:
    return (*coordinates, *(f"p{name}" for name in coordinates))
