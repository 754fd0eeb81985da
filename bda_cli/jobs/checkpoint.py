"""Continuing a long seed where it stopped, to the same result as an unbroken run.

Two hidden files lie beside its result: a journal of the batches so far, and the run's state after the last
of them. Both are pickles, which can run code, so they count only with the signature of this user's cache.
"""

import hmac
import io
import json
import pickle
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from functools import cached_property
from importlib import import_module
from typing import IO, Any

from bda_cli.common.files import atomically
from bda_cli.experiment import Run
from bda_cli.experiment.diagnostics import Series
from bda_cli.jobs.plan import Task
from bda_cli.kernels import cache

_SECONDS = 2.0  # between checkpoints, at least
_SHARE = 0.02  # of the time that saving the state may take


class Checkpoint:
    def __init__(self, task: Task) -> None:
        self.task = task
        path = task.path
        self.journal, self.state = (path.with_name(f".{path.stem}.{part}") for part in ("journal", "state"))
        self.length = 0  # of the journal, as far as the state goes

    def batches(self, run: Run) -> Iterator[Series]:
        """All those of a new run, of which the saved ones are not computed again."""
        yield from self._restore(run)
        unsaved: list[Series] = []
        due = time.monotonic() + _SECONDS
        total = len(run.setup.schedule.times)

        def is_overdue() -> bool:
            """The end of a batch is the cheaper moment, so there is a wait for one."""
            return time.monotonic() > due + _SECONDS

        for series in run.batches(is_overdue):
            if series:
                yield series
            if series and due < float("inf"):
                unsaved.append(series)
            if time.monotonic() > due and run.can_go_on and run.done < total:
                try:
                    due = max(_SECONDS, self._save(run, unsaved) / _SHARE) + time.monotonic()
                except Exception:  # a full disk, or a plug-in that does not pickle: the run matters more
                    due = float("inf")
                    self.discard()
                unsaved.clear()

    def is_sound(self) -> bool:
        return self._last() is not None

    def discard(self) -> None:
        for path in (self.state, self.journal):
            path.unlink(missing_ok=True)

    def _save(self, run: Run, batches: list[Series]) -> float:
        """Returns the seconds that the state took."""
        with self.journal.open("ab") as journal:
            journal.truncate(self.length)
            self.length += sum(journal.write(self._signed(pickle.dumps(each))) for each in batches)
        started = time.monotonic()
        with atomically(self.state) as partial:
            partial.write_bytes(self._signed(pickle.dumps((self.length, _packed(run)))))
        return time.monotonic() - started

    def _restore(self, run: Run) -> Iterator[Series]:
        last = self._last()
        if last:
            self.length = last[0]
            _unpack(last[1], run)
            with self.journal.open("rb") as journal:
                while journal.tell() < self.length:
                    yield pickle.loads(self._read(journal))

    def _last(self) -> tuple[int, bytes] | None:
        """The journal's length and the packed run, unless anything is missing, damaged or another's."""
        with (
            suppress(OSError, ValueError),
            self.state.open("rb") as state,
            self.journal.open("rb") as journal,
        ):
            length, packed = pickle.loads(self._read(state))
            while journal.tell() < length:
                self._read(journal)
            return length, packed
        return None

    def _signed(self, content: bytes) -> bytes:
        size = len(content).to_bytes(8)
        return (
            size
            + hmac.digest(self._key, size, "sha256")
            + hmac.digest(self._key, content, "sha256")
            + content
        )

    def _read(self, file: IO[bytes]) -> bytes:
        size = file.read(8)
        of_size = file.read(32)
        of_content = file.read(32)
        if of_size == hmac.digest(self._key, size, "sha256"):
            content = file.read(int.from_bytes(size))
            if of_content == hmac.digest(self._key, content, "sha256"):
                return content
        raise ValueError("not signed for this run")

    @cached_property
    def _key(self) -> bytes:
        secret = cache.load("signature")
        if not secret:
            secret = secrets.token_bytes(32)
            cache.save("signature", secret)
        version = import_module("bda_cli").__version__
        return secret + json.dumps([version, self.task.job.planned(), self.task.seed]).encode()


def _packed(run: Run) -> bytes:
    import cloudpickle

    places = {id(each): place for place, each in enumerate(_given(run))}

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: Any) -> int | None:
            return None if isinstance(value, int | float | str | None) else places.get(id(value))

    buffer = io.BytesIO()
    Packer(buffer).dump((vars(run), run.monitor.unconverged))
    return buffer.getvalue()


def _unpack(packed: bytes, run: Run) -> None:
    given = _given(run)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return given[place]

    state, run.monitor.unconverged = Unpacker(io.BytesIO(packed)).load()
    vars(run).update(state)


def _given(run: Run) -> list[Any]:
    """What a run refers to and never changes. A new process has its own, with its own compiled code."""
    setup = run.setup
    wholes: list[Any] = [
        setup,
        setup.experiment,
        setup.system,
        *filter(None, [setup.truth and setup.truth.system, setup.other_truth]),
    ]
    return [run.monitor, setup, *(getattr(whole, each.name) for whole in wholes for each in fields(whole))]
