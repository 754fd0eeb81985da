"""Figures, checked by what is drawn on them."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from bda_cli import Experiment, InputError, assimilate, plot, run
from tests import cases


@pytest.fixture
def drawn(monkeypatch):
    """The figures that get saved."""
    figures, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


def sweep(*overrides):
    return run("duration=1", *overrides, out="out", multirun=True, workers=1)


def test_a_runs_figures_show_its_data(drawn):
    (result,) = run("duration=1", "estimate.gravity={mean:9,std:1}", out="out")
    names = [path.name for path in plot("out")]
    assert names == [
        f"seed_0_{name}.png" for name in ("paths", "phase", "innovations", "errors", "ranks", "estimates")
    ]
    for figure in drawn:
        assert figure.legends
        assert all(axes.get_ylabel() for axes in figure.axes if axes.get_subplotspec().is_first_col())
        assert figure.axes[-1].get_xlabel()
    lines = {line.get_label(): line.get_ydata() for line in drawn[0].axes[0].lines}
    for label, name in (("truth", "truth/state"), ("measured", "observations/value")):
        np.testing.assert_array_equal(lines[label], result[name][:, 0])
    counts = result["forecast/rank"]
    np.testing.assert_allclose([bar.get_height() for bar in drawn[4].axes[0].patches], counts / counts.sum())


def test_the_animation_has_a_frame_for_each_state():
    run("duration=0.2", "output.every=50", out="out")
    with Image.open(plot("out", animate=True)[-1]) as gif:
        assert gif.n_frames == 5


@pytest.mark.parametrize("overrides", ["model=lorenz63 repeats=2", "filter=none filter.inflation=1e30"])
def test_runs_without_members_or_an_end_are_drawn_too(overrides):
    run("duration=1", *overrides.split(), out="out", workers=1)
    assert [path.read_bytes()[:4] for path in plot("out", format="pdf")] == [b"%PDF"] * 5


def test_one_numeric_key_gives_a_curve(drawn):
    results = sweep("balance.window=0.5,0.25")
    plot("out")
    x, y = drawn[0].axes[0].lines[0].get_data()
    assert list(x) == [0.25, 0.5]
    assert list(y) == [result.scores["forecast_trmse_q"] for result in results[::-1]]


def test_two_keys_give_a_heat_map_that_marks_divergence(drawn):
    results = sweep("filter.inflation=1,1e30", "filter.members=5,6,7")
    plot("out", score="forecast_crps")
    axes = drawn[0].axes[0]
    assert axes.images[0].get_array()[0].tolist() == [each.scores["forecast_crps"] for each in results[:3]]
    assert [text.get_text() for text in axes.texts[3:]] == ["1/1\ndiverged"] * 3


def test_names_give_bars_and_stay_text(drawn):
    names = [r"$\oops{$.csv", "_b.csv"]
    for name in names:
        Path(name).write_text("t,x1,y1\n0,1,0\n0.1,1,0\n0.2,1,0\n")
    results = sweep("observations=file", f"observations.path={','.join(names)}")
    (path,) = plot("out", format="svg", score="innovation_rms")
    assert path.name == "sweep_innovation_rms.svg"
    assert [bar.get_width() for bar in drawn[0].axes[0].patches] == [
        r.scores["innovation_rms"] for r in results
    ]
    assert drawn[0].axes[0].get_yticklabels()[0].get_text() == r"\$\oops{\$.csv"


def test_what_cannot_be_drawn_names_the_setting():
    run("duration=1", "output.series=false", out="bare")
    with pytest.raises(InputError, match=r"output\.series=false"):
        plot("bare")
    run("duration=1", "output.ensemble=false", out="means")
    with pytest.raises(InputError, match=r"output\.ensemble=true"):
        plot("means", animate=True)


def test_an_outcome_is_drawn_without_files_and_shows_inline():
    figures = plot(assimilate(Experiment(duration=1)), components=["py2", "x1"], span=(0.2, 0.5))
    assert [axes.get_ylabel() for axes in figures[0].axes[::2]] == ["py2", "x1"]
    assert figures[0].axes[1].get_xlim() == (0.2, 0.5)
    assert figures[0]._repr_png_().startswith(b"\x89PNG")
    assert not list(Path().iterdir())


def test_the_figure_has_the_whole_run_the_outliers_and_the_forecast(drawn):
    times = np.arange(300) / 10
    level = 3 * np.exp(-times / 3) + 0.01 * np.random.default_rng(1).standard_normal(300) + 5 * (times == 7)
    run(cases.decay(horizon=20, duration=None), data={"t": times, "x (m)": level}, out="out")
    plot("out")
    axes = drawn[0].axes[0]
    lines = {line.get_label(): line.get_xdata() for line in axes.lines}
    assert (axes.get_ylabel(), list(lines["rejected"])) == ("x (m)", [7])
    assert (lines["analysis"][0], lines["end of the data"][0], lines["forecast"][-1]) == pytest.approx(
        (0, 29.9, 49.9)
    )
    assert 0 <= min(band.get_paths()[0].vertices[:, 1].min() for band in axes.collections) < 1e-3


def test_a_sweep_over_decades_from_zero_spreads_them_out(drawn):
    sweep("filter.process_noise=0,0.001,0.01,1")
    plot("out")
    assert drawn[0].axes[0].get_xscale() == "symlog"


def test_the_ring_is_drawn_as_site_against_time(drawn):
    (result,) = run("model=slow_fast_lorenz96", "model.size=12", "duration=1", out="out")
    names = [path.name for path in plot("out")]
    shown = [
        np.asarray(image.get_array())
        for axes in drawn[names.index("seed_0_fields.png")].axes
        for image in axes.images
    ]
    truth = result["truth/state"][:, 12:24]
    assert any(
        each.size == truth.size and np.allclose(np.sort(each, None), np.sort(truth, None)) for each in shown
    )


def test_shallow_water_is_animated_as_maps():
    run("model=shallow_water", "model.size=12", "duration=1.5", out="out")
    with Image.open(plot("out", animate=True)[-1]) as gif:
        assert gif.n_frames == 3
