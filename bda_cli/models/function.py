"""A user's own model, as a NumPy function that takes one step."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import field
from typing import Any

import numpy as np

from bda_cli.common.errors import InputError, quoted
from bda_cli.common.settings import Positive, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.callbacks import Callback, CalledManifold
from bda_cli.dynamics.stepped import SteppedSystem
from bda_cli.models.base import one_each
from bda_cli.models.extras import Observable


@settings
class Function(Observable):
    """A Python function, step(x, t, dt)

    Parameters
    ----------
    step : callable
        ``step(x, t, dt, **parameters)`` returns the states x, of the shape (member, component), a time dt on.
    q0 : sequence
        The start, with an entry for each component.
    dt : float, optional
        A fixed step. `step` is then called with this dt and no other.
    components : sequence of str, optional
        Their names; x1, x2, … by default.
    parameters : mapping
        Passed to `step` as keywords, and open to estimation.
    locations, period : optional
        Where each component lies, and the period of that space, for localisation.
    residual, lift, jacobian : callable, optional
        A slow manifold. ``residual(x)`` is zero on it, and has the shape (member, relation). ``lift(x, r)``
        is the change of x that changes the residual by about r. ``jacobian(x)`` returns the two functions
        dz ↦ J dz and r ↦ Jᵀr.
    """

    step: Callable[..., Any]
    dt: Positive | None = None
    components: Sequence[str] | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    locations: Sequence[float] | Sequence[Sequence[float]] | None = None
    period: Positive | None = None
    residual: Callable[..., Any] | None = None
    lift: Callable[..., Any] | None = None
    jacobian: Callable[..., Any] | None = None

    @property
    def has_manifold(self) -> bool:
        return self.residual is not None

    def usual_step(self) -> float | None:
        return self.dt

    def check(self) -> None:
        if (self.residual or self.lift or self.jacobian) and not (self.residual and self.lift):
            raise InputError("A slow manifold needs both model.residual and model.lift. Give the other too.")
        if not self.q0:
            raise InputError("model.q0 is missing. Give the start, one number for each component.")
        if self.inputs:
            raise InputError("model.inputs do not reach a Python function. Look them up by t in its step.")
        with suppress(ValueError):  # a compiled function may have no signature
            try:
                inspect.signature(self.step).bind(None, 0.0, 0.0, **self.parameters)
            except TypeError as error:
                wanted = ", ".join(["x", "t", "dt", *self.parameters])
                raise InputError(f"model.step cannot be called as step({wanted}): {error}.") from None

    def build(self) -> System:
        count = len(self.q0 or ())
        names = tuple(
            one_each(
                "components", self.components or [f"x{i + 1}" for i in range(count)], count, "entry of q0"
            )
        )
        if len(set(names)) < count:
            raise InputError(f"model.components is {quoted(list(names))}. Name each one once.")
        places = np.array(one_each("locations", self.locations or range(count), count, "component"), float)
        system = SteppedSystem(
            components=names,
            start=self.positions(np.zeros(count)),
            parameters=self.parameters,
            step=Callback(self.step, "step"),
            fixed_step=self.dt or 0.0,
            driven=True,
            manifold=CalledManifold(self.residual, self.lift, self.jacobian)
            if self.residual and self.lift
            else None,
            locations=places % self.period if self.period else places,
            period=self.period or np.inf,
        )
        return self.equipped(system)
