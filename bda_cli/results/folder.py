"""A folder of results, and its plan: the runs that belong in it."""

import fcntl
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from bda_cli.common.errors import InputError
from bda_cli.common.files import PARTIAL, atomically
from bda_cli.common.text import is_hdf5
from bda_cli.results import increment
from bda_cli.results.layout import FORMAT_VERSION
from bda_cli.results.reader import Result, read

OUTPUTS = Path("outputs")
PLAN = "plan.json"
FITTED = "fitted.yaml"
OTHER_OUT = "Choose another --out, or delete the folder."


class Planned(TypedDict):
    folder: str  # within the output folder
    seeds: list[int]
    overrides: dict[str, Any]
    config: dict[str, Any]
    checksum: str | None  # of the observation file
    code: NotRequired[str]  # digests of the plug-ins
    read: NotRequired[list[str]]  # the config file and the plug-ins


def seed_path(folder: Path, seed: int) -> Path:
    return folder / f"seed_{seed}.h5"


def fresh(suffix: str = "") -> Path:
    """A new dated folder. Creating it is what claims the name."""
    stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}{suffix}"
    for attempt in count(1):
        path = OUTPUTS / (stamp if attempt == 1 else f"{stamp}_{attempt}")
        with suppress(FileExistsError):
            make(OUTPUTS)
            path.mkdir()
            break
    return path


def make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None


def earlier_jobs(folder: Path, command: str) -> list[Planned]:
    """Those that the folder was planned for. Raises `InputError` if it holds results without a plan."""
    if (folder / PLAN).exists():
        return _plan(folder / PLAN)
    fitted = command == "fit" and (folder / FITTED).exists()
    if fitted or any(folder.glob("seed_*.h5")) or any(folder.glob("[0-9]*/seed_*.h5")):
        raise InputError(f"{folder} already holds results. {OTHER_OUT}")
    return []


@contextmanager
def claimed(folder: Path, jobs: list[Planned], earlier: list[Planned]) -> Iterator[None]:
    """Hold the folder for these jobs, which continue its `earlier` ones."""
    make(folder)
    path = folder / PLAN
    busy = InputError(f"Another bda is writing to {folder}. Wait for it, or choose another --out.")
    with (folder / ".lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise busy from None
        except OSError:
            pass  # some cluster file systems have no locks
        if path.exists() and json.dumps(_plan(path)) != json.dumps(earlier):
            raise busy
        with atomically(path) as partial:
            partial.write_text(json.dumps({"format_version": FORMAT_VERSION, "jobs": jobs}, indent=1))
        for job in jobs:
            make(folder / job["folder"])
        yield


def best_points(result: Path) -> Path:
    """Where a fit that has not ended keeps them."""
    return result.with_name(f".{result.stem}.points")


def remove_partial_files(folder: Path) -> None:
    """Those of killed processes. Call it only while nothing is writing there."""
    for name in ("seed_*.h5", ".seed_*.state", ".seed_*.points"):
        for leftover in folder.glob(f"{name}.*{PARTIAL}"):
            leftover.unlink(missing_ok=True)


def is_precious(path: Path, results: Sequence[Result]) -> bool:
    """Whether writing there would destroy a result, or anything that the runs of these results have read."""
    if not path.is_file():
        return False
    folders = {folder for result in results for folder in result.path.resolve().parents[:3]}
    kept = [folder / name for folder in folders for name in (PLAN, FITTED)]
    for folder in folders:
        with suppress(InputError):
            kept += [each for job in _plan(folder / PLAN) for each in _files_read(job)]
    same = any(each.exists() and path.samefile(each) for each in kept)
    is_code = path.suffix in (".yaml", ".yml", ".py")  # which a group or an import may have brought in
    return same or is_code or is_hdf5(path) or any(result.rests_on(path) for result in results)


def _files_read(job: Planned) -> list[Path]:
    observations = job["config"].get("observations", {})
    columns = [
        each.get("path") for each in observations.get("columns", {}).values() if isinstance(each, dict)
    ]
    names = [observations.get("path"), job["config"].get("filter", {}).get("initial_ensemble"), *columns]
    return [Path(each) for each in (*names, *job.get("read", ())) if isinstance(each, str)]


def flat(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Down to the keys of each group and of each prior. The names under `estimate` are the user's."""
    for key, value in config.items():
        if key == "estimate" and not prefix:
            yield key, sorted(value)
        if isinstance(value, Mapping) and prefix in ("", "estimate."):
            yield from flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _plan(path: Path) -> list[Planned]:
    try:
        jobs: list[Planned] = json.loads(path.read_bytes())["jobs"]
        if all(job.keys() >= Planned.__required_keys__ for job in jobs):
            return jobs
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} is damaged, or not bda's. Choose another --out.")


def latest() -> Path:
    """The most recently started folder in `outputs`, or directly in the working directory."""
    plans = [
        each
        for name in (PLAN, increment.NAME)
        for folder in (OUTPUTS, Path())
        for each in folder.glob(f"*/{name}")
    ]
    if not plans:
        raise InputError(
            f"There are no results in {OUTPUTS.resolve()}. Name a path, or start with `bda run`."
        )
    return max(plans, key=lambda plan: plan.stat().st_mtime).parent


def load(path: str | Path | None = None) -> list[Result]:
    """Every run under the path, or in the latest folder.

    In a folder, an unreadable file counts as failed, and a planned run without a file as missing.
    """
    path = latest() if path is None else Path(path).expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a result file, or a folder of them.")
    if not path.is_dir():
        return [read(path)]
    runs: dict[Path, dict[str, Any]] = {}
    for plan in sorted(path.rglob(PLAN)):
        with suppress(InputError):  # the files speak for themselves
            for job in _plan(plan):
                for seed in job["seeds"]:
                    runs[seed_path(plan.parent / job["folder"], seed)] = {
                        "seed": seed,
                        "overrides": job["overrides"],
                    }
    for file in sorted(path.rglob("*.h5"), key=lambda file: (len(str(file)), file)):
        runs.setdefault(file, {})
    if not runs:
        raise InputError(f"{path} holds no results. Name a folder that `bda run` wrote.")
    return [attempt(file, **known) for file, known in runs.items()]


def attempt(path: Path, **known: Any) -> Result:
    if not path.exists():
        return Result(path=path, status="missing", **known)
    try:
        return read(path)
    except InputError as error:
        return Result(path=path, status="failed", message=str(error), **known)


def load_all(paths: Sequence[str | Path]) -> list[Result]:
    """The runs under each of the paths, or in the latest folder."""
    found = {run.path.resolve(): run for path in paths or [latest()] for run in load(path)}
    return list(found.values())
