"""Python models and plug-ins, from the command line and from a script."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bda_cli import Experiment, InputError, assimilate, load, run
from bda_cli.config import plugins
from bda_cli.config.request import Request
from bda_cli.experiment import Prior
from bda_cli.filters import FILTERS
from bda_cli.integrators import Rk4
from bda_cli.jobs import launcher, make_plan
from bda_cli.jobs.plan import Parcel, Task
from bda_cli.jobs.seed import run_parcel
from bda_cli.jobs.stop import Stop
from bda_cli.models import Function, Lorenz63
from tests.processes import finish, start, with_variables

PLUGIN = '''
import numpy as np
import bda_cli as bda
from bda_cli.balance import Balance, Balancer
from bda_cli.filters import Esrf
from bda_cli.models import Function

FORCING = 8.0

def rates(x):
    return (np.roll(x, -1, 1) - np.roll(x, 2, 1)) * np.roll(x, 1, 1) - x + FORCING

def step(x, t, dt):
    """Lorenz-96 in NumPy"""
    k1 = rates(x); k2 = rates(x + dt / 2 * k1); k3 = rates(x + dt / 2 * k2); k4 = rates(x + dt * k3)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

class Timid(Esrf):
    trust: float = 0.5

    def analyse(self, ensemble, predicted, observation, context):
        wider = observation._replace(variance=observation.variance / self.trust)
        return super().analyse(ensemble, predicted, wider, context)

class Idle(Balance):
    def bind(self, propagator, system, interval):
        return Balancer()

bda.register("mine", Function(step=step, q0=np.eye(40)[0], period=40))
bda.register("timid", Timid)
bda.register("idle", Idle())
'''
TWIN = (
    "integrator.dt=0.05 observations.interval=0.05 observations.variance=1 duration=50 burn_in=20"
    " truth.variance=0.001"
    " filter.members=40 filter.inflation=1.05 filter.rotate=true filter.initial_variance=0.001"
    " filter.half_width=7.28"
)


@pytest.fixture(autouse=True)
def _plugin(monkeypatch):
    Path("my.py").write_text(PLUGIN)
    yield
    for options in plugins.REGISTERED.values():
        options.clear()


def lorenz(x, t, dt, rho):
    def rates(z):
        return np.stack(
            [
                10 * (z[:, 1] - z[:, 0]),
                z[:, 0] * (rho - z[:, 2]) - z[:, 1],
                z[:, 0] * z[:, 1] - 8 / 3 * z[:, 2],
            ],
            1,
        )

    k2 = rates(x + dt / 2 * (k1 := rates(x)))
    k4 = rates(x + dt * (k3 := rates(x + dt / 2 * k2)))
    x += dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)  # in place, as users do
    return x


@pytest.mark.parametrize(
    "how",
    [
        "--workers 2",
        "hydra/launcher=joblib",
        pytest.param("hydra/launcher=submitit_slurm", marks=pytest.mark.slurm),
    ],
)
def test_a_numpy_model_is_swept_like_the_built_in_one(how):
    code, _, err = finish(start(f"run --plugin my.py -m model=mine filter=esrf,letkf {TWIN} {how} --out out"))
    assert (code, "Warning" in err) == (0, False), err
    ours = run("model=lorenz96", "filter=esrf,letkf", *TWIN.split(), multirun=True, workers=1)
    assert [each.scores["analysis_rmse"] for each in load("out")] == pytest.approx(
        [each.scores["analysis_rmse"] for each in ours], rel=0.1
    )


def test_outside_options_are_listed_swept_and_plotted(bda):
    assert "Lorenz-96 in NumPy" in bda("list --plugin my.py").out
    assert (
        bda(
            "run --plugin my.py -m filter=esrf,timid filter.trust=1,0.5 balance=idle duration=0.1"
            " --out out --workers 1"
        ).code
        == 0
    )
    ours, same, timid = (each.scores["analysis_spread"] for each in load("out"))
    assert ours == same < timid
    assert bda("plot out").code == 0


def test_an_edited_plugin_resumes_nothing(bda):
    command = "run --plugin my.py model=mine integrator.dt=0.05 duration=0.2 --out out"
    assert bda(command).code == 0
    assert "already holds 1 of the 1" in bda(command).err
    Path("my.py").write_text(PLUGIN.replace("8.0", "9.0"))
    assert "code changed" in bda(command).err


def test_a_config_runs_no_plugin():
    Path("mine.yaml").write_text("model: mine\n")
    with pytest.raises(InputError, match="add --plugin"):
        run(config="mine.yaml")


def test_an_installed_plugin_needs_no_flag():
    Path("mine-1.0.dist-info").mkdir()
    Path("mine-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    Path("mine-1.0.dist-info/entry_points.txt").write_text("[bda.plugins]\nmine = my\n")
    for words, expected in (
        (["list"], "filter=timid"),
        (["run", "filter=timid", "--cfg", "job"], "trust: 0.5"),
    ):
        ended = subprocess.run(
            [sys.executable, "-m", "bda_cli", *words], capture_output=True, text=True, env=with_variables()
        )
        assert expected in ended.stdout


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)",
            "return x.T",
            "my.py, line 16, `return x.T`: the model's step returned",
        ),
        ("- x + FORCING", "- x + FORCE", "my.py, line 11, `return (np.roll"),
        ("FORCING = 8.0", "FORCING = (", "SyntaxError"),
    ],
)
def test_a_mistake_is_reported_with_the_users_line(old, new, words, bda):
    Path("my.py").write_text(PLUGIN.replace(old, new))
    code, _, err = bda("run --plugin my.py model=mine")
    assert (code, words in err) == (2, True), err


@pytest.mark.parametrize("method", FILTERS)
def test_a_function_gives_the_compiled_models_estimates(method):
    model = Function(step=lorenz, q0=Lorenz63().build().start, parameters={"rho": 28}, locations=[0, 0, 0])
    keys = {
        "filter": FILTERS[method](initial_variance=1),
        "integrator": Rk4(dt=0.01),
        "duration": 0.5,
        "burn_in": 0,
    }
    ours, compiled = (
        assimilate(Experiment(model=each, estimate={"rho": Prior(mean=25, std=3)}, **keys))
        for each in (model, Lorenz63())
    )
    assert ours.parameters["rho"] == pytest.approx(compiled.parameters["rho"], rel=1e-6)


@pytest.mark.parametrize(
    "step", [lambda x, t, dt, a: x * np.exp(-a * dt), lambda x, t, dt, a: x * np.exp(-float(a) * dt)]
)
def test_a_parameter_reaches_the_function_in_a_shape_that_it_can_take(step):
    model = Function(step=step, q0=[5, 3], parameters={"a": 0.5})
    found = assimilate(
        Experiment(model=model, estimate={"a": Prior(mean=0.8, std=0.3)}, duration=3)
    ).parameters["a"]
    assert abs(found["value"] - 0.5) < 3 * found["std"] < 0.1


def test_a_discrete_map_keeps_its_steps():
    halving = Function(step=lambda x, t, dt: x / 2 + t, q0=[8])
    outcome = assimilate(Experiment(model=halving, integrator=Rk4(dt=0.1), duration=0.2))
    assert (outcome.series["truth/state"][:, 0].tolist(), outcome.warnings) == ([4, 2.1], [])


def test_run_takes_an_experiment_and_overrides_on_it():
    experiment = Experiment(model=Lorenz63(rho=20), duration=1)
    assert run(experiment)[0].scores == assimilate(experiment).scores
    results = run(experiment, "filter=enkf,particle", multirun=True, workers=1)
    assert [len(each["member"]) for each in results] == [10, 800]
    assert run(config=results[0].path)[0].scores == results[0].scores


def test_run_works_inside_a_hydra_application():
    Path("app.py").write_text("""
import dataclasses, hydra, bda_cli as bda
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig

ConfigStore.instance().store("config", dataclasses.make_dataclass("Mine", [("model", int, 1)]))

@hydra.main(config_name="config", version_base="1.2")
def main(config):
    print(bda.run("duration=0.2")[0].status, HydraConfig.get().job.name, hydra.compose("config").model)

main()
""")
    ended = subprocess.run([sys.executable, "app.py"], capture_output=True, text=True)
    assert ended.stdout == "complete app 1\n", ended.stderr


def test_a_worker_refuses_data_that_changed_while_it_waited():
    Path("data.csv").write_text("t,x1,y1\n0,1,0\n0.1,1,0\n0.2,1,0\n")
    parcel = Parcel(make_plan(Request(["observations=file", "observations.path=data.csv"])).jobs[0])
    Path("data.csv").write_text("t,x1,y1\n0,1,0\n0.1,1,0\n0.2,0.9,0\n")
    run_parcel(parcel, {0: Path("seed_0.h5")}, Stop())
    (result,) = load("seed_0.h5")
    assert (result.status, "file changed" in result.message) == ("failed", True)


def test_a_file_that_shows_late_is_waited_for(monkeypatch):
    files = launcher.Files([Task(None, 0, Path("seed_0.h5"))])
    monkeypatch.setattr(launcher.time, "sleep", lambda seconds: Path("seed_0.h5").touch())
    assert (len(files.pending()), files.still_pending_after(15, Stop())) == (1, [])
