"""Starting points to copy: each is the files in `files/` with its name, and perhaps simulated data."""

from importlib import import_module, resources
from pathlib import Path
from typing import NamedTuple

from bda_cli.common.errors import InputError, quoted, suggest


class Example(NamedTuple):
    shows: str
    command: str
    measured: bool = False  # whether `recordings` has a function of its name


EXAMPLES = {
    "pendulum": Example(
        "A filmed pendulum with glitches: its constants, with error bars, and its clean path",
        "bda fit --config pendulum.yaml",
        measured=True,
    ),
    "motor": Example(
        "A motor with a logged voltage and an encoder: its hidden speed, and its friction",
        "bda fit --config motor.yaml",
        measured=True,
    ),
    "epidemic": Example(
        "Daily counts of an epidemic: its rates, and a forecast with a band",
        "bda fit --config epidemic.yaml",
        measured=True,
    ),
    "molecule": Example(
        "A water molecule with stiff bonds: a comparison of balancing methods",
        "bda run --config molecule.yaml -m balance=blend,penalty,project",
    ),
    "plugin": Example(
        "Your own model as a NumPy function: a sweep of filters over it",
        "bda run --plugin plugin.py --config plugin.yaml -m filter=esrf,enkf,letkf",
    ),
    "flow": Example(
        "A model on a grid as a program of its own, cycled through files by `bda analyse`", "python flow.py"
    ),
    "basin": Example(
        "Eddies around an island, cycled through files without and with `balance=learned`", "python basin.py"
    ),
}


def write(name: str, folder: Path) -> list[Path]:
    """The example's files, of which none is written if any exists."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {quoted(name)}. {suggest(name, EXAMPLES)}")
    texts = {
        folder / file.name: file.read_text(encoding="utf-8")
        for file in sorted((resources.files(__name__) / "files").iterdir(), key=lambda file: file.name)
        if file.name.startswith((f"{name}.", f"{name}_"))
    }
    if EXAMPLES[name].measured:
        texts[folder / f"{name}.csv"] = getattr(import_module(f"{__name__}.recordings"), name)()
    for path in texts:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists, so nothing was written. Move it, or go to an empty folder.")
    for path, text in texts.items():
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    return list(texts)
