"""Non-uniform FFTs against direct sums, with FINUFFT and without."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spa_gen.runtime.numerics import fourier, spreading


@pytest.fixture(params=["as installed", "without FINUFFT"], autouse=True)
def library(request, monkeypatch):
    if request.param == "without FINUFFT":
        monkeypatch.setattr(spreading, "_finufft", lambda: None)
    fourier._spread_spectrum.cache_clear()
    yield
    fourier._spread_spectrum.cache_clear()


@pytest.mark.parametrize("count", [8, 100, 512])
def test_the_spectrum_of_points(count):
    rng = np.random.default_rng(count)
    turns, weights = rng.uniform(-2, 2, (2, 600, 3))
    turns[:2] = [[0], [1 - 1e-16]]
    waves = np.exp(2j * np.pi * np.arange(count)[:, None, None] * turns)
    assert_allclose(fourier.spectrum_of(turns, weights, count), (waves * weights).sum(1), 0, 1e-10)


@pytest.mark.parametrize("phase", [0, 1e-20, 0.01, 1.99])
def test_many_rows_of_points_near_zero(phase):
    rng, count = np.random.default_rng(3), 24
    turns, weights = rng.uniform(-1, 1, (2, 40, 30))
    turns *= phase / (2 * np.pi * count)
    waves = np.exp(2j * np.pi * np.arange(count)[:, None, None] * turns)
    assert_allclose(fourier.spectrum_of(turns, weights, count), (waves * weights).sum(1), 0, 2e-13)


@pytest.mark.parametrize("points", [3, 2000])
@pytest.mark.parametrize("count", [4, 7, 100])
def test_cosines_and_single_waves(count, points):
    rng = np.random.default_rng(count)
    turns, weights = rng.uniform(-2, 2, (2, points))
    turns[:2] = 0, 0.5
    waves = weights * np.exp(2j * np.pi * np.arange(count)[:, None] * turns)
    assert_allclose(fourier.each_wave(turns, weights, count), waves, 0, 1e-12)
    assert_allclose(fourier.cosines_of(turns, weights, count), waves.real.sum(1), 0, 1e-10)


@pytest.mark.parametrize("off_lattice", [0, 1e-9])
def test_the_spectrum_of_a_long_lattice_round_its_circle(off_lattice):
    rng, length = np.random.default_rng(2), 2**14
    cells, weights = rng.integers(-length, 3 * length, (50, 1)), rng.random((50, 1))
    turns = cells / length + off_lattice
    waves = np.exp(2j * np.pi * np.arange(length // 2 + 1)[:, None, None] * turns)
    found = fourier.spectrum_of(turns, weights, length // 2 + 1)
    assert_allclose(found, (waves * weights).sum(1), 0, 1e-9)


def test_a_series_at_many_points():
    rng = np.random.default_rng(1)
    terms, turns = rng.normal(size=(2, 64, 2)) @ [1, 1j], np.r_[0, rng.uniform(-1, 1, 5000)]
    direct = terms @ np.exp(-2j * np.pi * np.outer(np.arange(64), turns))
    assert_allclose(fourier.RealSeries(terms).at(turns), direct.real, 0, 3e-12)


def test_a_long_series_at_many_points_keeps_the_digits_of_its_first_terms():
    terms, turns = np.zeros((1, 1 << 15, 1), complex), np.linspace(-0.02, 0.02, 400)
    terms[0, 1] = 1j
    assert_allclose(fourier.series_at(terms, turns)[0].real, np.sin(2 * np.pi * turns), 0, 2e-14)
