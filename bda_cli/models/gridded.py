"""What the flows on a grid share."""

import hashlib
import inspect
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.settings import settings
from bda_cli.dynamics import System
from bda_cli.dynamics.own_step import OwnStep
from bda_cli.kernels import cache
from bda_cli.models.extras import Observable

_SETTLED: dict[str, Array] = {}  # a sweep builds its model many times


@settings
class Gridded(Observable):
    built_in = True
    settling: ClassVar[float]  # how long it runs to reach its climate, where no q0 is given

    @property
    def has_manifold(self) -> bool:
        return True

    def usual_step(self) -> float:
        raise NotImplementedError

    def is_published(self) -> bool:
        return True

    def unsettled(self) -> System:
        raise NotImplementedError

    def build(self) -> System:
        system = self.unsettled()
        start = self._settled(system) if self.q0 is None else self.positions(system.start)
        return self.equipped(replace(system, start=start))

    def _settled(self, system: System) -> Array:
        assert isinstance(system.stepper, OwnStep)
        dt = self.usual_step()
        # It can take longer than the run itself, so it is kept like a kernel.
        key = f"climate {type(self)} {system.parameters} {dt} {self.settling} {_digest(self, system)}"
        kept = None if key in _SETTLED else cache.load(key)
        if kept:
            _SETTLED[key] = np.frombuffer(kept)
        if key not in _SETTLED:
            with np.errstate(all="ignore"):
                state = system.slow_part(system.start[None])
                for _ in range(round(self.settling / dt)):
                    state = system.stepper.step(system, state, 0.0, dt)
                _SETTLED[key] = system.slow_part(state)[0]
            cache.save(key, _SETTLED[key].tobytes())
        if not np.isfinite(_SETTLED[key]).all():
            raise InputError(
                "The model blew up on the way to its climate. Lower model.forcing, or give model.q0."
            )
        return _SETTLED[key].copy()


def _digest(model: Gridded, system: System) -> str:
    """Of the start and of the model's own file. The cache follows the kernels' files by itself."""
    source = b""
    with suppress(OSError, TypeError):  # a class in a notebook has none
        source = Path(inspect.getfile(type(model))).read_bytes()
    return hashlib.sha256(system.start.tobytes() + source).hexdigest()


def numbered_fields(fields: Iterable[str], cells: int) -> tuple[str, ...]:
    return tuple(f"{name}{i + 1}" for name in fields for i in range(cells))
