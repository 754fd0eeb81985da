"""The file given to --config."""

import os
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from bda_cli import InputError, load, run
from bda_cli.config import schema, yaml_text
from bda_cli.config.compose import compose

TEXT = "# pendule à ressort\nbalance:\n  window: 0.25\nduration: 2\n"


def composed(text, *overrides, name="my.yaml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return schema.experiment(compose(overrides, Path(name)).jobs[0][1])


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_gives_the_same_run(encoding, ending):
    experiment = composed(TEXT.replace("\n", ending), name="my.yml", encoding=encoding)
    assert (experiment.balance.window, experiment.duration) == (0.25, 2)


@pytest.mark.parametrize(
    ("spelling", "value"),
    [
        ("1e-3", 0.001),
        (".5", 0.5),
        ("-.5", -0.5),
        (".5e3", 500),
        ("010", 10),
        ("+1E2", 100),
        ("1_000.", 1000),
    ],
)
def test_numbers_are_read_as_people_mean_them(spelling, value):
    assert composed(f"model:\n  gravity: {spelling}\n").model.gravity == value
    assert composed("", f"model.gravity={spelling}").model.gravity == value


def test_the_command_line_beats_the_file_which_beats_the_defaults():
    text = "defaults:\n  - override /model: lorenz63\nfilter:\n  members: 7\n  inflation: 1.1\n"
    experiment = composed(text, "filter.members=9")
    assert (experiment.filter.members, experiment.filter.inflation) == (9, 1.1)
    assert experiment.integrator.dt == 0.01


def test_keys_of_a_replaced_option_are_dropped_with_a_notice(bda):
    Path("my.yaml").write_text(TEXT, encoding="utf-8")
    code, _, err = bda("run balance=project --config my.yaml")
    assert code == 0
    assert "balance.window does not apply to balance=project" in err


def test_an_empty_file_is_noticed(bda):
    Path("my.yaml").touch()
    assert "my.yaml sets nothing" in bda("run --config my.yaml duration=1").err


BOMB = "a0: &a0 [1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"a{i}: &a{i} [{','.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)
FORMULA = "model:\n  name: ode\n  coordinates: [x]\n  q0: [1]\n  rates: ['%s']\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("balance:\n\twindow: 0.2\n", "my.yaml, line 2: YAML allows no tab"),
        ("seed: 1\nduration: 2\nseed: 3\n", "line 3: the key 'seed' is already on line 1"),
        ("duration: [1\n", "line 2"),
        ("duration: '10'\n", "without quotes"),
        ("- 1\n", "is no config"),
        ("defaults:\n  - override /modl: ode\n", "Did you mean 'model'?"),
        ("duration: ${oc.env:SECRET}\n", "never resolves"),
        ("estimate:\n  ${oc.env:SECRET}: 1\n", "never resolves"),
        ("hydra:\n  callbacks:\n    a: {_target_: os.mkdir, path: ran}\n", "hydra can run code"),
        ("defaults:\n  - override hydra/launcher: joblib\n", "no group"),
        ("seed: !!python/object/apply:os.mkdir [ran]\n", "without tags"),
        ("model:\n  _target_: os.mkdir\n", "model._target_ is not a key"),
        (FORMULA % '__import__("os").mkdir("ran")', "model.rates"),
        (FORMULA % "9**9**9", "exponent"),
        pytest.param(BOMB, "exceeds the limit", id="aliases"),
        pytest.param("a: " + "[" * 5000, "nests deeper", id="deep"),
        pytest.param("#" * 2**21, "larger than the limit", id="large"),
    ],
)
def test_a_faulty_file_is_refused_and_runs_nothing(text, words, bda, monkeypatch):
    monkeypatch.setenv("SECRET", "4711")
    Path("my.yaml").write_text(text)
    code, _, err = bda("run --config my.yaml")
    assert code == 2
    assert words in err
    assert "4711" not in err
    assert list(Path().iterdir()) == [Path("my.yaml")]


@given(st.text("ab:-[]{},&*!|>'\"#%?<=~ \t\n0.e", max_size=30) | st.text(max_size=10))
def test_any_text_is_parsed_or_refused(text):
    try:
        content = yaml_text.parse(text, "my.yaml")
    except InputError as error:
        assert str(error).startswith("my.yaml")
    else:
        assert repr(yaml_text.parse(yaml_text.dump([content]), "again")) == repr([content])


@pytest.mark.parametrize("multirun", [[], ["-m"]])
def test_awkward_paths_need_no_quotes(multirun, bda, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    folder = Path("my données, (new) a=b")
    folder.mkdir()
    (folder / "a,b.csv").write_text("t,x1,y1,x2,y2\n0,1,0,2,0\n0.1,1,0,2,0\n0.2,1,0,2,0\n")
    (folder / "é.yaml").write_text("observations: file\n")
    path = f"observations.path=~/{folder}/a,b.csv"
    assert bda("run", *multirun, path, "--config", f"~/{folder}/é.yaml", "--out", f"~/{folder}/out").code == 0
    assert len(list(folder.rglob("seed_0.h5"))) == 1


@pytest.mark.parametrize("name", ["${oc.env:HOME}.csv", "a\\${oc.env:HOME}.csv", "latin-\udce9.csv"])
def test_any_file_name_survives_a_rerun(name):
    Path(name).write_text("t,x1,y1\n0,1,0\n0.1,1,0\n0.2,1,0\n")
    (first,) = run("observations=file", f"observations.path={name}")
    assert run(config=first.path)[0].config == first.config


def test_a_data_file_is_found_beside_its_config():
    Path("lab").mkdir()
    Path("lab/data.csv").write_text("t,x1,y1\n0,1,0\n0.1,1,0\n0.2,1,0\n")
    experiment = composed("observations:\n  name: file\n  path: data.csv\n", name="lab/my.yaml")
    assert experiment.observations.path == str(Path("lab/data.csv").resolve())


def test_a_result_file_runs_its_experiment_again(bda):
    overrides = "model=lorenz63", "filter=enkf", "duration=5", "seed=3", "repeats=2"
    original = run(*overrides, "estimate.rho={mean:27,std:1}")[1]
    (again,) = run(config=original.path)
    assert (again.seed, again.scores, again.config) == (4, original.scores, original.config)


def test_running_again_notices_changed_measurements(bda):
    Path("data.csv").write_text("t,x1,y1\n0,1,0\n0.1,1,0\n0.2,1,0\n")
    (original,) = run("observations=file", "observations.path=data.csv")
    assert "differ" not in bda(f"run --config {original.path}").err
    Path("data.csv").write_text("t,x1,y1\n0,1,0\n0.1,1,0\n0.2,1,0.1\n")
    assert "observations differ" in bda(f"run --config {original.path}").err


def test_a_config_dir_adds_options(bda):
    Path("mine/balance").mkdir(parents=True)
    Path("mine/balance/short.yaml").write_text("# A short ramp\nname: blend\nwindow: 0.1\n")
    printed = yaml.safe_load(bda("run balance=short --config-dir mine --cfg job").out)
    assert printed["balance"]["window"] == 0.1
    assert "A short ramp" in bda("list --config-dir mine").out

    Path("mine/balance/short.yaml").rename("mine/balance/blend.yaml")
    assert "name of a shipped option" in bda("run --config-dir mine").err


def test_a_config_from_a_pipe_is_used(bda):
    reading, writing = os.pipe()
    os.write(writing, b"duration: 1\n")
    os.close(writing)
    finished = bda(f"run --config /dev/fd/{reading} --out out")
    os.close(reading)
    assert finished.code == 0
    assert load("out")[0]["time"][-1] == pytest.approx(1)
