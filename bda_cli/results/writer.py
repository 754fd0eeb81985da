"""Writing one result file, in blocks."""

import io
import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.files import atomically
from bda_cli.results.layout import FORMAT_VERSION, OWN_TIMES, dimensions, scale_name

_CHUNK_BYTES = 2**18  # a series waits until it fills one


class _Sink(io.FileIO):
    """Keeps a failed write from HDF5, which can neither recover from one nor close the file afterwards."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view = rest = memoryview(data).cast("B")
        try:
            while len(rest) and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


class Writer:
    def __init__(self, sink: _Sink, labels: Mapping[str, Sequence[Any]]) -> None:
        self._sink = sink
        self._labels = labels
        self._waiting: dict[str, list[Array]] = defaultdict(list)
        self._bytes: Counter[str] = Counter()
        self._open()

    @property
    def failed(self) -> bool:
        return self._sink.error is not None

    def _open(self) -> None:
        self.file = h5py.File(self._sink, "w", rdcc_nbytes=0)
        self._datasets: dict[str, Any] = {}

    def append(self, series: Mapping[str, Array]) -> None:
        for name, values in series.items():
            path = OWN_TIMES.get(name, name)
            self._waiting[path].append(values)
            self._bytes[path] += values.nbytes
            if self._bytes[path] > _CHUNK_BYTES:
                self._write(path)

    def flush(self) -> Mapping[str, Any]:
        """Write what waits, and return the datasets."""
        for path in list(self._waiting):
            self._write(path)
        return self._datasets

    def _write(self, path: str) -> None:
        parts = self._waiting.pop(path)
        dataset = self._datasets.get(path)
        self._bytes[path] = 0
        counts = dimensions(path) == ("rank",)
        values = parts[0]
        if len(parts) > 1:
            values = np.sum(parts, axis=0) if counts else np.concatenate(parts)
        if dataset is None:
            self._create(path, values)
        elif counts:
            dataset[...] += values
        else:
            dataset.resize(len(dataset) + len(values), axis=0)
            dataset[len(dataset) - len(values) :] = values
        if self._sink.error:
            raise self._sink.error

    def discard_series(self) -> None:
        self.file.close()
        self._waiting.clear()
        self._sink.truncate(0)
        self._open()

    def finish(self, attributes: Mapping[str, Any], scores: Mapping[str, float]) -> None:
        self.flush()
        if "time" not in self._datasets:
            self._create("time", np.zeros(0))
        scales = {
            name: self._datasets[name] for name in ("time", *OWN_TIMES.values()) if name in self._datasets
        }
        for name, labels in self._labels.items():
            if labels:
                kind = h5py.string_dtype() if isinstance(labels[0], str) else int
                scales[name] = self.file.create_dataset(name, data=np.array(labels, dtype=kind))
        for name, scale in scales.items():
            scale.make_scale(scale_name(name, len(scale)))
        for path, dataset in self._datasets.items():
            for axis, name in enumerate(() if path in scales else dimensions(path)):
                h5py.h5ds.attach_scale(dataset.id, scales[name].id, axis)
        self.file.create_group("scores").attrs.update(scores)
        for name, value in {"format_version": FORMAT_VERSION, **attributes}.items():
            if value is not None:
                self.file.attrs[name] = json.dumps(value) if isinstance(value, dict | list) else value

    def _create(self, path: str, values: Array) -> None:
        rows = max(1, min(len(values), _CHUNK_BYTES // max(values[:1].nbytes, 1)))
        shape = values.shape[1:]
        self._datasets[path] = self.file.create_dataset(
            path, data=values, chunks=(rows, *shape), maxshape=(None, *shape)
        )


@contextmanager
def writing(path: Path, labels: Mapping[str, Sequence[Any]]) -> Iterator[Writer]:
    """A writer whose file takes the name `path` once it is whole. `labels` are those of each dimension."""
    with atomically(path) as partial, _Sink(partial, "w+") as sink:
        writer = Writer(sink, labels)
        try:
            yield writer
        finally:
            writer.file.close()
        if sink.error:
            raise sink.error
