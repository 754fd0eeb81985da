"""What is observed, and when."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.common.errors import InputError, RunWarning, quoted, suggest
from bda_cli.common.limits import HORIZON_TIMES
from bda_cli.common.settings import Auto, Default, Positive, Settings, settings
from bda_cli.dynamics import Layout, System
from bda_cli.observations.errors import COUNTS, KINDS, ErrorModel, Kind


class Observation(NamedTuple):
    """The values that are present at one time, as a filter's `analyse` gets them.

    Attributes
    ----------
    value, variance : (values,) arrays
        The errors are independent. Correlated ones arrive whitened: mixed so that each has the variance 1.
        The members' predictions are mixed in the same way, so use those, and not `components`, for H.
    components : (values,) array of int
        Which of `system.quantities` each one measures: the components, and after them the outputs. For a
        scattered value it is the nearest component.
    """

    value: Array
    variance: Array
    components: Indices


class Network(NamedTuple):
    """Where scattered values lie. Each column of the schedule keeps its field, and changes its place."""

    fields: Indices  # of each column
    places: Array  # (time, column, axis), in cells. A twin has no rows until they are drawn


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    times: Array  # since the start of the run, in the model's unit
    index: Indices  # of the observed quantities
    variance: Array
    correlation: Array | None = None  # of their errors
    errors: ErrorModel | None = None  # where `variance` is a factor, or values can lie at a limit
    marked: Array | None = None  # (time, observed): the side of each cell such as "<0.05", or 0
    event_times: Mapping[str, Array] = field(default_factory=dict)  # by `Events.columns`
    values: Array | None = None  # (time, observed), NaN where missing; None if drawn from a truth
    variances: Array | None = None  # (time, observed), where each row has its own
    outliers: Mask | None = None  # (time, observed), where they are known beforehand
    network: Network | None = None  # of scattered values, whose `index` is the first cell of their field
    signals: Array | None = None  # see `dynamics.inputs`
    origin: float = 0.0  # the start of the run, on the clock of the measurements
    tick: float = 1.0  # the model's unit of time, on that clock
    dates: str | None = None  # how the clock is written, if it is a calendar
    start: Literal["auto", "file", "model"] = "model"  # as `observations.start`
    places: Indices | None = None  # of each row in its file
    place: str = "line"  # what those count
    units: Mapping[str, str] = field(default_factory=dict)  # by quantity; that of the time is under ""
    checksum: str | None = None
    notes: tuple[str, ...] = ()  # how a file was read
    warnings: tuple[RunWarning, ...] = ()

    @cached_property
    def interval(self) -> float:
        """The typical time between observations. Rows that hold none do not count."""
        times = self.times
        if self.values is not None:
            filled = times[~np.isnan(self.values).all(axis=1)]
            times = filled if len(filled) > 1 else times
        times = np.unique(times)
        return float(np.median(np.diff(times) if len(times) > 1 else times)) or 1.0

    @cached_property
    def row_variances(self) -> Array:
        """(time, observed)"""
        return np.tile(self.variance, (len(self.times), 1)) if self.variances is None else self.variances

    @cached_property
    def sides(self) -> Array:
        """(time, observed); see `observations.errors`."""
        assert self.values is not None
        return self.errors.sides(self.values, self.marked) if self.errors else np.zeros(self.values.shape)

    @cached_property
    def rough_variances(self) -> Array:
        """(time, observed), in the values' own unit and by the measured ones. They only serve as scales."""
        if self.errors is None or self.values is None:
            return self.row_variances
        sizes = np.where(np.abs(self.values) > 0, np.abs(self.values), np.inf)
        least = np.nan_to_num(sizes.min(axis=0), posinf=1)
        return self.errors.absolute(self.row_variances, np.where(sizes < np.inf, sizes, least))

    @cached_property
    def usual_variance(self) -> Array:
        """Of each quantity, in its own unit."""
        if self.errors is None or self.values is None:
            return self.variance
        columns = zip(self.rough_variances.T, ~np.isnan(self.values.T), strict=True)
        return np.array([np.median(each[present] if present.any() else each) for each, present in columns])

    def part(self, rows: slice | list[int]) -> Self:
        """These of its rows."""
        by_row = ("times", "values", "variances", "outliers", "marked", "places")
        changes = {key: getattr(self, key)[rows] for key in by_row if getattr(self, key) is not None}
        if self.network and len(self.network.places):
            changes["network"] = self.network._replace(places=self.network.places[rows])
        return replace(self, **changes)

    def names(self, system: System) -> list[str]:
        """What each column measures: a quantity, or a field."""
        if self.network:
            return [(system.fields or ("x",))[i] for i in self.network.fields]
        return [system.quantities[i] for i in self.index]

    def future(self, reach: float, step: float = 0.0) -> Array:
        """The times up to `reach` past the last value, at the usual interval or in whole fixed steps."""
        last = (self.times if self.values is None else self.times[~np.isnan(self.values).all(axis=1)])[-1]
        interval = max(self.interval, reach / HORIZON_TIMES)
        if step:
            interval, reach = (step * max(round(each / step), 1) for each in (interval, reach))
        times = last + np.minimum(interval * np.arange(1, math.ceil(reach / interval - 1e-6) + 1), reach)
        return np.asarray(times[times > self.times[-1] + 1e-6 * interval])

    def clock(self, times: Array | float) -> Array:
        return np.asarray(self.origin + self.tick * times)


@settings
class Observations(Settings):
    """What is measured, and how well.

    Parameters
    ----------
    variance : float, sequence, mapping or "auto"
        Of the errors: for all quantities, in their order, or by name. "auto" estimates it from a file.
    covariance : matrix, optional
        In place of `variance`, for correlated errors.
    components : str or sequence of str, optional
        The components, fields or outputs that are observed.
    outliers : "reject" or "keep", optional
        By default they are rejected in a file, and kept in a twin.
    errors : mapping
        By quantity: "constant", the default; "counts", with the variance `variance`·μ at the predicted value
        μ; "proportional", with `variance`·μ²; or "lognormal", where `variance` is that of the logarithm.
    limits : mapping
        By quantity: [lowest, highest], either of which may be None. A value at one means "this or beyond".
    """

    prefix = "observations."

    variance: Positive | Sequence[Positive] | Mapping[str, Positive] | Auto = Default(0.05)
    covariance: Sequence[Sequence[float]] | None = None
    components: str | Sequence[str] | None = None
    outliers: Literal["reject", "keep"] | None = None
    errors: Mapping[str, Kind] = field(default_factory=dict)
    limits: Mapping[str, Sequence[float | None]] = field(default_factory=dict)

    @property
    def simulated(self) -> bool:
        """Whether they are drawn from the truth of a twin."""
        return False

    def schedule(self, system: System, duration: float | None, t0: float | str | None = None) -> Schedule:
        """The observations over that duration, for a model whose start holds at `t0`."""
        raise NotImplementedError

    def chosen(self, system: System) -> list[str] | None:
        """The quantities that `components` stands for, or None if it is not given."""
        if self.components is None:
            return None
        words = {
            "all": system.components,
            "positions": system.components[: system.coordinates],
            "outputs": system.outputs.names or ("outputs",),
        }
        given = self.components
        if isinstance(given, str):
            given = words.get(given, [given])
        cells = system.dimension // max(len(system.fields), 1)
        fields = {name: system.components[i * cells :][:cells] for i, name in enumerate(system.fields)}
        names = [each for name in given for each in fields.get(name, [name])]
        if not names or len(set(names)) < len(names):
            raise InputError(f"observations.components is {quoted(names)}. Name each one once.")
        indices(system, names, "observations.components")
        return names

    def error_model(self, system: Layout, names: Sequence[str], marked: bool = False) -> ErrorModel | None:
        """None where all errors are constant, and no value can lie at a limit or is `marked` as one."""
        self._check_error_keys(names)
        kinds = np.array([KINDS.index(self.errors.get(name, "constant")) for name in names], np.int64)
        if not (kinds.any() or self.limits or marked):
            return None
        if self.covariance is not None:
            raise InputError(
                "observations.covariance cannot go with observations.errors, nor with values at a limit. Give"
                " observations.variance."
            )
        for name, kind in self.errors.items():
            if kind != "constant" and name in system.angles:
                raise InputError(
                    f"observations.errors.{name} follows the value, but an angle has no size. Remove it."
                )
        low, high = np.array([self.limits.get(name, (None, None)) for name in names], float).T
        return ErrorModel(kinds, np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf))

    def _check_error_keys(self, names: Sequence[str]) -> None:
        for key, given in (("errors", self.errors), ("limits", self.limits)):
            for name in given:
                if name not in names:
                    remedy = suggest(name, dict.fromkeys(names))
                    raise InputError(
                        f"observations.{key} has {quoted(name)}, which is not observed. {remedy}"
                    )
        for name, pair in self.limits.items():
            if len(pair) != 2 or (pair[0] is not None and pair[1] is not None and pair[0] >= pair[1]):
                raise InputError(
                    f"observations.limits.{name} is {quoted(list(pair))}. Give [lowest, highest], with null"
                    " where there is none."
                )

    def above_limit(self, name: str, values: Array) -> Array:
        """The values of that quantity, with those below its lower limit raised to it."""
        low = (self.limits.get(name) or [None])[0]
        return values if low is None else np.maximum(values, low)

    def impossible_value(self, name: str, value: float) -> str:
        """What is wrong with a value that the quantity's kind of error cannot give."""
        return (
            f"{name} is {value:g}, which observations.errors.{name}={self.errors[name]} cannot give. Mend"
            " it, leave it empty, or write a limit such as <0.05."
        )

    def variances(self, names: Sequence[str], optional: Sequence[str] = ()) -> tuple[Array, Array | None]:
        """The variances, which are NaN where none is given, and the correlations."""
        if self.covariance is not None:
            return self._split(self.covariance, names)
        variance = np.nan if self.variance == "auto" else self.variance
        counted = [name for name in names if self.errors.get(name) == KINDS[COUNTS]]  # whose default is 1
        if isinstance(variance, Mapping):
            if not set(names) - {*optional, *counted} <= set(variance) <= set(names):
                raise InputError(f"observations.variance must name the observed ones: {quoted(list(names))}.")
            variance = [variance.get(name, np.nan) for name in names]
        if isinstance(variance, Sequence) and len(variance) != len(names):
            raise InputError(
                f"observations.variance has length {len(variance)}. Give one number, or one for each of"
                f" the {len(names)} observed components."
            )
        given = np.full(len(names), variance, dtype=float)
        return np.where(np.isnan(given) & np.isin(names, counted), 1.0, given), None

    @staticmethod
    def _split(rows: Sequence[Sequence[float]], names: Sequence[str]) -> tuple[Array, Array]:
        if {len(rows), *map(len, rows)} != {len(names)}:
            raise InputError(
                f"observations.covariance has the wrong shape. Give {len(names)} rows of {len(names)}, in the"
                f" order {quoted(list(names))}."
            )
        variance = np.diag(rows).astype(float)
        correlation = (
            rows / np.sqrt(np.outer(variance, variance)) if variance.min() > 0 else -np.eye(len(rows))
        )
        if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-9):
            raise InputError("observations.covariance is not symmetric. Mirror it about its diagonal.")
        if np.linalg.eigvalsh(correlation)[0] < 1e-12:
            raise InputError(
                "observations.covariance is not positive definite. Give variances above 0,"
                " and weaker correlations."
            )
        return variance, correlation


def indices(system: System, names: Sequence[str], key: str) -> Indices:
    position = {name: i for i, name in enumerate(system.quantities)}
    for name in names:
        if name not in position:
            kinds = "component or output" if system.outputs.names else "component"
            raise InputError(f"{key} has {quoted(name)}, which is no {kinds}. {suggest(name, position)}")
    return np.array([position[name] for name in names], dtype=np.int64)
