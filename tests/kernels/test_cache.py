"""The kernel cache, from fresh processes."""

import math
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import bda_cli
from bda_cli.kernels import jit
from bda_cli.kernels.cache import sources
from tests.processes import finish, with_variables

SCRIPT = """
import numpy as np
from bda_cli.filters.transform import centre
from bda_cli.kernels import cache
cache.on_compile.append(lambda: print("compiling"))
print(centre(np.array([[1.0], [4.0]]))[0].item())
"""
COMPILED, LOADED = (0, "compiling\n2.5\n", ""), (0, "2.5\n", "")


def use(cache="cache"):
    return subprocess.Popen(
        [sys.executable, "-B", "-c", SCRIPT],
        env=with_variables(BDA_CACHE_DIR=cache),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def files(folder):
    return sorted(path for path in Path(folder).rglob("*") if path.is_file())


def test_two_compile_at_once_and_a_damaged_entry_is_compiled_again():
    assert {finish(process) for process in [use(), use()]} - {LOADED} == {COMPILED}
    assert finish(use()) == LOADED
    (entry,) = files("cache")
    entry.write_bytes(entry.read_bytes()[:-9] + b"corrupted")
    assert finish(use()) == COMPILED
    assert finish(use()) == LOADED


def test_the_installation_is_never_written_and_a_changed_kernel_is_noticed():
    shutil.copytree(Path(bda_cli.__file__).parent, "bda_cli")  # which Python now finds first
    installed = files("bda_cli")
    assert finish(use()) == COMPILED
    assert files("bda_cli") == installed
    with Path("bda_cli/kernels/linear.py").open("a") as source:
        source.write("# changed\n")
    assert finish(use()) == COMPILED


def test_it_runs_without_a_writable_cache():
    Path("file").touch()
    assert finish(use("file/cache")) == COMPILED


def test_the_first_run_says_that_it_is_compiling(bda, monkeypatch):
    bda("run model=lorenz63 duration=1")  # so that only the new model is left to compile
    monkeypatch.setenv("BDA_CACHE_DIR", "cache")
    command = "run model=ode model.coordinates=[x] model.rates=[-0.123*x] model.q0=[1] duration=1"
    assert bda(command).err.count("Compiling") == 1
    assert bda(command).err == ""


MODEL = """
import numpy as np
import numba
import settings
from bda_cli.integrators import Propagator, Rk4
from bda_cli.models import System

RATE = {rate}

@numba.njit(inline="always")
def scaled(x):
    return settings.FACTOR * x

def rates(x, theta, out, unused, size):
    out[0] = -RATE * scaled(x[0])

system = System(components=("x",), start=np.ones(1), parameters={{}}, field=rates, locations=np.zeros(1))
print(Propagator(system, Rk4(dt=0.001))(system.start[None], 1.0).item())
"""


def test_a_users_kernel_follows_the_constants_that_it_reads():
    for rate, factor in ((1, 1), (3, 1), (3, 0.5)):
        Path("settings.py").write_text(f"FACTOR = {factor}")
        Path("model.py").write_text(MODEL.format(rate=rate))
        ended = subprocess.run([sys.executable, "-B", "model.py"], capture_output=True, text=True, check=True)
        assert math.isclose(float(ended.stdout), math.exp(-rate * factor), rel_tol=1e-9)


def test_the_key_covers_the_types_that_kernels_take():
    assert {"steps.py", "block.py", "lanes.py", "generate.py"} <= {path.name for path in sources()}


@pytest.mark.parametrize(
    "change",
    ["numba.__version__ = '0.99.0'", "del numba.core.compiler.CompileResult._reduce"],
    ids=["a new release", "other internals"],
)
def test_another_numba_is_slower_and_says_so(change):
    Path("settings.py").write_text("FACTOR = 1")
    Path("model.py").write_text(f"import numba.core.compiler\n{change}\n{MODEL.format(rate=2)}")
    ended = subprocess.run(
        [sys.executable, "-B", "model.py"],
        capture_output=True,
        text=True,
        env=with_variables(BDA_CACHE_DIR="cache"),
    )
    assert math.isclose(float(ended.stdout or 0), math.exp(-2), rel_tol=1e-9), ended.stderr
    assert not Path("cache").exists()
    assert "each run compiles anew" in ended.stderr


def test_pip_installs_no_numba_that_would_compile_anew():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    (first, last), required = jit._TESTED, project["project"]["dependencies"]
    assert f"numba>={first[0]}.{first[1]},<{last[0]}.{last[1] + 1}" in required


def test_without_numbas_compiler_the_command_says_why_it_cannot_run():
    ended = subprocess.run(
        [sys.executable, "-m", "bda_cli", "run", "duration=1"],
        capture_output=True,
        text=True,
        env=with_variables(NUMBA_DISABLE_JIT="1"),
    )
    assert (ended.returncode, "Traceback" in ended.stderr) == (2, False)
    assert "NUMBA_DISABLE_JIT is set" in ended.stderr
