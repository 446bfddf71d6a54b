import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import spa_gen as sg
from generated import neyman_a, poisson_exponential
from tests.support.models import dist

FORTY = poisson_exponential.distribution(lambda_=40, beta=1)


def test_saddlepoint_tail_is_smooth_through_the_mean():
    x = 40 + np.linspace(-0.1, 0.1, 2001)
    tail = FORTY.sf(x, method="saddlepoint")
    assert_allclose(tail[1000], 0.5 - 240 / 80**1.5 / (6 * np.sqrt(2 * np.pi)), 1e-12)
    assert abs(np.diff(tail, 3)).max() < 1e-9


def test_normalised_density_integrates_to_one():
    d = dist("Gamma(shape=3, scale=2)")
    x = np.array([0.5, 6, 30])
    assert_allclose(d.pdf(x, method="saddlepoint", normalized=True), stats.gamma.pdf(x, 3, scale=2))


def test_a_dominant_atom_warns_and_can_be_split_off():
    rare = poisson_exponential.distribution(lambda_=0.01, beta=1)
    with pytest.warns(sg.AccuracyWarning, match="1 of 1"):
        assert 0 <= rare.sf(0.02, method="saddlepoint") <= 1
    assert_allclose(rare.sf(2, method="saddlepoint", split_atom=True), rare.sf(2), 0.02)


@pytest.mark.parametrize("method", ["saddlepoint", "normal", "translated_gamma", "normal_power"])
def test_risk_measures_follow_from_the_methods_own_tail(method):
    point = FORTY.ppf(0.99, method=method)
    assert_allclose(FORTY.sf(point, method=method), 0.01, 1e-9)
    area = integrate.quad(lambda x: FORTY.sf(x, method=method), point, 200)[0]
    assert_allclose(FORTY.stop_loss(point, method=method), area, 1e-6)
    assert_allclose(FORTY.tvar(0.99, method=method), point + area / 0.01, 1e-7)


def test_moment_methods_follow_their_formulas():
    sd, g, z = np.sqrt(80), 240 / 80**1.5, stats.norm.ppf(0.99)
    assert_allclose(FORTY.ppf(0.99, method="normal"), 40 + sd * z)
    assert_allclose(FORTY.ppf(0.99, method="normal_power"), 40 + sd * (z + g * (z * z - 1) / 6))
    gamma = stats.gamma(4 / g**2, 40 - 2 * sd / g, sd * g / 2)
    assert_allclose(FORTY.ppf(0.99, method="translated_gamma"), gamma.ppf(0.99))
    with pytest.warns(sg.AccuracyWarning, match="skewness"):
        poisson_exponential.distribution(lambda_=2).sf(3, method="normal")


@pytest.mark.parametrize(
    ("call", "at"), [("sf", 55), ("ppf", 0.9), ("tvar", 0.9), ("stop_loss", 45)]
)
def test_simulation_is_within_its_standard_error(call, at):
    options = {"method": "simulation", "size": 50_000, "rng": 3}
    value, error = getattr(FORTY, call)(at, full_output=True, **options)
    assert abs(value - getattr(FORTY, call)(at)) < 4 * error < 0.15 * value
    assert getattr(FORTY, call)(at, **options) == value


def test_methods_that_cannot_apply_say_what_can():
    heavy = dist("Compound(Poisson(3), Lomax(shape=1.5, scale=1))")
    for method in ("saddlepoint", "normal"):
        with pytest.raises(sg.MethodError, match="limit.*exact"):
            heavy.sf(5, method=method)
    with pytest.raises(sg.MethodError, match="order=2"):
        neyman_a.distribution().sf(5, method="saddlepoint", order=2)


def test_own_family_is_drawn_by_inversion():
    d = dist("FromCGF(-3*log(1 - s), variable=s, domain=[-oo, 1], support=[0, oo])")
    assert stats.kstest(d.rvs(5000, random_state=2), stats.gamma(3).cdf).pvalue > 0.01
