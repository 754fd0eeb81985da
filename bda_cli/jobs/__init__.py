"""Running what a command asks for: here, or through one of Hydra's launchers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bda_cli.common.text import log_warning
from bda_cli.config import schema
from bda_cli.config.compose import compose
from bda_cli.config.request import PathLike, Request
from bda_cli.experiment import Experiment
from bda_cli.jobs.execute import execute
from bda_cli.jobs.plan import make_plan
from bda_cli.jobs.tuning import carry_out
from bda_cli.results import Result

if TYPE_CHECKING:
    from bda_cli.experiment.live import LiveTracker

__all__ = ["execute", "fit", "make_plan", "run", "track"]


def run(
    *overrides: str | Experiment,
    config: PathLike | None = None,
    out: PathLike | None = None,
    multirun: bool = False,
    workers: int | None = None,
    plugins: PathLike | Sequence[PathLike] = (),
    data: Any = None,
) -> list[Result]:
    """`bda run`, from Python. Returns a `Result` for each setting and seed. Bad input raises `InputError`.

    Parameters
    ----------
    overrides : str or Experiment
        As on the command line, such as "filter=enkf". An `Experiment` may stand in place of `config`.
    config : path, optional
        A YAML file, or a result file to run again.
    out : path, optional
        The folder for the results; a new one in outputs/ by default.
    multirun : bool
        Whether to sweep over values such as "seed=1,2,3".
    workers : int, optional
        The cores to use; all by default.
    plugins : path or sequence of paths
        Python files that register options.
    data : DataFrame or mapping of arrays, optional
        In place of the observations' file.
    """
    request = Request.from_python(overrides, config, plugins, data, multirun)
    execution, plan = carry_out(request, _folder(out), workers, notify=log_warning)
    return _finished(execution, plan.composition.notices)


def fit(
    *overrides: str | Experiment,
    config: PathLike | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    plugins: PathLike | Sequence[PathLike] = (),
    data: Any = None,
) -> Result:
    """`bda fit`, from Python. The arguments are those of `run`.

    Returns the `Result` of the first recording or seed, and `load` gives all. Its `parameters`, `noise` and
    `derived` hold a "value" and a "std" by name, and its `fit` holds the candidates.
    """
    from bda_cli.jobs.fitting import fit_all, plan_fit

    plan = plan_fit(Request.from_python(overrides, config, plugins, data))
    return _finished(fit_all(plan, _folder(out), workers, notify=log_warning), plan.composition.notices)[0]


def track(
    *overrides: str | Experiment,
    config: PathLike | None = None,
    plugins: PathLike | Sequence[PathLike] = (),
    interval: float | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    time: float | None = None,
) -> "LiveTracker":
    """Return a `LiveTracker`, which takes one measurement at a time. It reads no data file.

    Parameters
    ----------
    overrides, config, plugins
        As for `run`.
    interval : float, optional
        The usual time between measurements, which sizes a balancing window.
    start : mapping or sequence, optional
        Components to start from, in place of the model's.
    time : float, optional
        When the start holds: `model.t0`, or else 0.
    """
    from bda_cli.experiment.live import LiveTracker

    request = Request.from_python(overrides, config, plugins)
    with request.options_at_hand() as (file, _):
        ((_, resolved), *_) = compose(request.overrides, file).jobs
        if resolved["observations"]["name"] == "file":
            resolved["observations"]["path"] = "never read"
        return LiveTracker(schema.experiment(resolved), interval, start, time)


def _folder(out: PathLike | None) -> Path | None:
    return None if out is None else Path(out).expanduser()


def _finished(execution: Any, notices: Sequence[str]) -> list[Result]:
    if execution.interrupted:
        raise KeyboardInterrupt(f"What was computed is in {execution.out}")
    results: list[Result] = execution.results
    warnings = (each for result in results for each in [*result.warnings, *filter(None, [result.message])])
    for warning in list(dict.fromkeys(warnings))[:8]:
        if f"Warning: {warning}" not in notices:
            log_warning(warning)
    return results
