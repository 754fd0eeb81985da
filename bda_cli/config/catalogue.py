"""The config groups and their options, read from the files' names and first comments."""

from importlib.resources import files
from pathlib import Path

from bda_cli.common.errors import InputError

ENTRY_POINTS = "bda.plugins"
SHIPPED = "bda_cli.conf"
_ORDER = ("model", "integrator", "filter", "balance", "observations", "restart", "experiment", "sweep")


def catalogue(config_dir: Path | None = None) -> dict[str, dict[str, str]]:
    """group → option → description"""
    groups: dict[str, dict[str, str]] = {group: {} for group in _ORDER}
    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is no folder. Name one that holds config groups.")
    for root in filter(None, (Path(str(files(SHIPPED))), config_dir)):
        for path in sorted(root.glob("*/**/*.yaml")):
            options = groups.setdefault(path.parent.relative_to(root).as_posix(), {})
            text = path.read_text(encoding="utf-8", errors="replace")
            # Hydra would pass over both of these faults in silence.
            if path.stem in options:
                raise InputError(f"{path} has the name of a shipped option, which would win. Rename it.")
            if text.startswith("\ufeff") and "@package" in text:
                raise InputError(f"{path}, line 1: a byte-order mark hides @package. Save it as plain UTF-8.")
            comments = [
                line[2:] for line in text.splitlines()[:2] if line.startswith("# ") and "@package" not in line
            ]
            options[path.stem] = comments[0] if comments else ""
    return groups


def has_installed_plugins() -> bool:
    from importlib.metadata import entry_points

    return bool(entry_points(group=ENTRY_POINTS))
