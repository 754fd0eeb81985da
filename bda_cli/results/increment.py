"""What `bda analyse` leaves beside the members: the increment of their mean, and the innovations."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.files import check_room
from bda_cli.common.hdf5 import opened
from bda_cli.results.layout import FORMAT_VERSION

NAME = "increment.h5"
Manifest = dict[str, tuple[int, int]]  # for each file of an analysis: its time in ns, and its CRC-32
_OVERHEAD = 2**16  # bytes of the file for each field, beyond its arrays


class Analysis(NamedTuple):
    """The result of `bda analyse`.

    Attributes
    ----------
    files : list of Path
        The analysed members.
    innovations : dict
        For each observed field: the values `used` and `rejected`; the rms of y − Hz̄ `before` and `after`; and
        the rms that was `expected` before, from the members' spread and the errors.
    notes, warnings, warning_codes : list of str
    """

    files: list[Path]
    innovations: dict[str, dict[str, float]]
    notes: list[str]
    warnings: list[str]
    warning_codes: list[str]


class Layers(NamedTuple):
    """An array that is written layer by layer, since it may not fit into memory."""

    shape: tuple[int, ...]
    leading: int  # how many of its axes count the layers
    each: Callable[[], Iterator[Array]]

    @property
    def nbytes(self) -> int:
        return 8 * int(np.prod(self.shape))


class Increment(NamedTuple):
    """Of one field. What is written as `Layers` is read as an array."""

    values: Any  # the mean after, less the mean before; NaN on land
    axes: dict[str, Array]  # the coordinates of its last dimensions, or their indices
    places: Array  # (value, axis) of its observations
    before: Array  # y − Hz̄
    after: Array
    coordinates: Mapping[str, Array] = {}  # y and x of each cell, unless the axes hold them
    triangles: Any = None  # (triangle, corner) of an unstructured grid
    balancing: Any = None  # the part of the values that learned balance has added


def write(
    path: Path,
    analysis: Analysis,
    increments: Mapping[str, Increment],
    files: Manifest,
    balance: Mapping[str, Any],
) -> None:
    """`balance` has the figures of learned balance, if it was used."""
    arrays = [
        each for one in increments.values() for each in (*one, *one.axes.values(), *one.coordinates.values())
    ]
    check_room(path.parent, sum(getattr(each, "nbytes", 0) for each in arrays) + _OVERHEAD * len(increments))
    with h5py.File(path, "w", track_order=True) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["analysis"] = json.dumps(analysis._replace(files=[])._asdict())
        file.attrs["files"] = json.dumps(files)
        file.attrs["balance"] = json.dumps(balance)
        for name, increment in increments.items():
            _store(file, name, increment._asdict())


def _store(parent: Any, name: str, content: Any) -> None:
    key = name.replace("/", "%2F")
    if isinstance(content, Mapping):
        group = parent.create_group(key, track_order=True)
        for inner, each in content.items():
            _store(group, inner, each)
    elif isinstance(content, Layers):
        dataset = parent.create_dataset(key, content.shape, float)
        for index, layer in zip(np.ndindex(content.shape[: content.leading]), content.each(), strict=True):
            dataset[index] = layer.reshape(content.shape[content.leading :])
    elif content is not None:
        parent[key] = content


def _loaded(node: Any) -> Any:
    if isinstance(node, h5py.Group):
        return {key.replace("%2F", "/"): _loaded(each) for key, each in node.items()}
    return node[...]


def found(path: Any) -> Path | None:
    """The file, if the path is one or is its folder."""
    if not isinstance(path, str | Path):
        return None
    path = Path(path).expanduser()
    return next((each for each in (path, path / NAME) if each.name == NAME and each.is_file()), None)


def read(path: Path) -> tuple[Analysis, dict[str, Increment]]:
    with _checked(path) as file:
        return summary(path), {name: Increment(**each) for name, each in _loaded(file).items()}


def summary(path: Path) -> Analysis:
    with _checked(path) as file:
        return Analysis(**json.loads(file.attrs["analysis"]))


def manifest(path: Path) -> Manifest | None:
    """The files that were written with it. Release 1.2 did not list them."""
    summary(path)
    with _checked(path) as file:
        listed: Manifest | None = json.loads(file.attrs.get("files", "null"))
        return listed


@contextmanager
def _checked(path: Path) -> Iterator[Any]:
    try:
        with opened(path) as file:
            yield file
    except (OSError, KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{path} is damaged, or not from `bda analyse`. Move it away, and repeat the analysis."
        ) from None
