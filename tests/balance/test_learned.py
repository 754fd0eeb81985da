"""Learned balance, against a dense solve of its stated minimum."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import bda_cli
from bda_cli.balance import learned_solver
from bda_cli.balance.learned_penalty import Reduced, minimise
from bda_cli.common.monitor import Monitor

MEMBERS, ROWS, COLUMNS, FIELDS = 30, 6, 14, 2
WEIGHT, FLOOR = 0.02, 1e-6


def dense(forecast, analysis, T, wet, periodic):
    """The change of each member, with every patch written out."""
    scale = np.sqrt((forecast[:, wet] ** 2).mean(axis=(0, 1)))
    forecast, analysis = ((each / scale).reshape(MEMBERS, -1) for each in (forecast, analysis))
    index = np.arange(forecast.shape[1]).reshape(ROWS, COLUMNS, FIELDS)
    matrix = np.eye(index.size)
    right = analysis.copy()
    for row in range(ROWS):
        offsets = [
            (dy, dx) for dy, dx in product((-1, 0, 1), repeat=2) if periodic[0] or 0 <= row + dy < ROWS
        ]
        entries, there = {}, {}
        for column in np.flatnonzero(wet[row]):
            cells = [((row + dy) % ROWS, (column + dx) % COLUMNS) for dy, dx in offsets]
            inside = [periodic[1] or 0 <= column + dx < COLUMNS for _, dx in offsets]
            entries[column] = np.concatenate([index[cell] for cell in cells])
            there[column] = np.repeat(
                [wet[cell] and each for cell, each in zip(cells, inside, strict=True)], FIELDS
            )
        samples = np.vstack([forecast[:, entries[column]] for column in entries if there[column].all()])
        covariance = samples.T @ samples
        covariance /= np.linalg.eigvalsh(covariance).mean()
        for column, own in there.items():
            W = WEIGHT * np.linalg.inv(covariance[np.ix_(own, own)] + FLOOR * np.eye(own.sum()))
            patch = entries[column][own]
            matrix[np.ix_(patch, patch)] += W
            right[:, patch] += T[row, column] @ forecast[:, patch] @ W
    return (np.linalg.solve(matrix, right.T).T - analysis).reshape(MEMBERS, ROWS, COLUMNS, FIELDS) * scale


def problem(rng, land):
    h = gaussian_filter(rng.standard_normal((MEMBERS, ROWS, COLUMNS)), (0, 1, 1), mode="wrap")
    wet = np.ones((ROWS, COLUMNS), bool)
    wet[2:4, 5:7] = not land
    forecast = np.stack([h, 30 * (np.roll(h, 1, axis=2) - h)], axis=-1) * wet[..., None]
    forecast -= forecast.mean(axis=0)
    T = np.eye(MEMBERS) + 0.02 * rng.standard_normal((ROWS, COLUMNS, MEMBERS, MEMBERS))
    return forecast, np.einsum("rcmn,nrcf->mrcf", T, forecast), T, wet


def minimised(forecast, analysis, T, wet, periodic):
    land = np.repeat(~wet[..., None], FIELDS, axis=2)
    return minimise(
        Reduced(forecast.copy(), analysis.copy(), land, periodic, T.__getitem__), WEIGHT, FLOOR, Monitor(2)
    )


@pytest.mark.parametrize("land", [False, True])
@pytest.mark.parametrize("periodic", [(True, True), (False, True), (False, False)])
def test_it_is_the_stated_minimum(periodic, land, rng, monkeypatch):
    monkeypatch.setattr(learned_solver, "TOLERANCE", 1e-10)
    monkeypatch.setattr(learned_solver, "ITERATIONS", 1000)
    given = problem(rng, land)
    found = minimised(*given, periodic)
    assert_allclose(found.change, dense(*given, periodic), atol=1e-6)
    assert not found.change[:, ~given[3]].any()
    assert (found.unconverged, found.after < found.before) == (0, True)


def test_the_usual_tolerance_leaves_a_few_percent_of_the_change(rng):
    given = (*problem(rng, land=True), (False, False))
    exact = dense(*given)
    assert np.linalg.norm(minimised(*given).change - exact) < 0.05 * np.linalg.norm(exact)


def test_a_solve_that_does_not_converge_is_counted(rng, monkeypatch):
    monkeypatch.setattr(learned_solver, "ITERATIONS", 1)
    assert minimised(*problem(rng, land=True), (False, False)).unconverged == MEMBERS


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "other", "share"), [("shallow_water", "project", 1.15), ("vertical_slice", "none", 0.1)]
)
def test_it_does_about_as_well_as_knowing_the_equations(model, other, share):
    errors = [
        np.median(
            [
                run.scores["forecast_rmse_p"]
                for run in bda_cli.run(f"model={model}", f"balance={name}", "repeats=3")
            ]
        )
        for name in ("learned", other)
    ]
    assert errors[0] < share * errors[1]
