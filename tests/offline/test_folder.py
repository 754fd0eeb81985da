"""Whatever happens, the folder holds one whole analysis, and nothing of the user's is lost."""

import errno
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bda_cli
from bda_cli import InputError
from bda_cli.offline import writing
from tests.offline.test_analyse import COMMAND, observe, read, write
from tests.offline.test_places import FILES


def content():
    return {path: path.read_bytes() for path in Path("out").rglob("*")}


@pytest.fixture
def analysed(rng):
    write({"h": (["y", "x"], rng.standard_normal((6, 40, 30)))}, {"y": np.arange(40.0), "x": np.arange(30.0)})
    observe(x=rng.uniform(0, 29, 50), y=rng.uniform(0, 39, 50), field="h", value=0.3, std=1)
    bda_cli.analyse(**FILES)
    return content()


def test_a_file_of_the_users_is_not_replaced(analysed):
    Path("out/m_02.nc").write_text("mine")
    with pytest.raises(InputError, match=r"m_02\.nc exists"):
        bda_cli.analyse(**FILES)
    assert Path("out/m_02.nc").read_text() == "mine"


def test_nothing_is_written_through_a_link(analysed):
    Path("out/m_02.nc").rename("kept")
    Path("out/m_02.nc").symlink_to("../kept")
    with pytest.raises(InputError, match="is a link"):
        bda_cli.analyse(**FILES)


def test_stale_members_go_and_other_files_stay(analysed):
    Path("m_05.nc").unlink()
    Path("out/notes.txt").write_text("mine")
    os.utime("out/m_01.nc", (1, 1))  # as after a copy
    bda_cli.analyse(**FILES)
    names = ["increment.h5", *(f"m_0{i}.nc" for i in range(5)), "notes.txt"]
    assert sorted(path.name for path in Path("out").iterdir()) == names


def full_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("mishap", "code", "words"),
    [(full_disk, 2, "no room"), (lambda: signal.raise_signal(signal.SIGINT), 130, "as it was")],
)
def test_after_a_mishap_the_old_analysis_is_whole(mishap, code, words, analysed, bda, monkeypatch):
    def write_some(source, *arguments, original=writing.write):
        original(source, *arguments)
        if source.name == "m_03.nc":
            mishap()

    monkeypatch.setattr(writing, "write", write_some)
    finished = bda(f"{COMMAND} filter.inflation=2")
    assert (finished.code, words in finished.err) == (code, True)
    assert content() == analysed


def test_the_result_does_not_depend_on_the_tiles(analysed):
    keys = "filter=letkf", "filter.half_width=3"
    bda_cli.analyse(*keys, **FILES, workers=1)
    bda_cli.analyse(*keys, **FILES | {"out": "other"}, workers=7, memory="2GB")
    assert_array_equal(read("h"), read("h", "other"))


@pytest.mark.parametrize("killed", [False, True])
def test_a_dask_cluster_gives_the_threads_result(killed, analysed, cluster, monkeypatch):
    from bda_cli.offline.gathering import Analysed

    keys = "filter=letkf", "filter.half_width=3"
    bda_cli.analyse(*keys, **FILES)
    victim = next(iter(cluster.workers.values())).pid

    def take(self, results, original=Analysed.take):
        results = iter(results)
        original(self, [next(results)])
        if killed:
            os.kill(victim, signal.SIGKILL)
        original(self, results)

    monkeypatch.setattr(Analysed, "take", take)
    bda_cli.analyse(*keys, **FILES | {"out": "other"}, workers=8, scheduler=cluster.scheduler_address)
    assert_array_equal(read("h"), read("h", "other"))


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        yield local
