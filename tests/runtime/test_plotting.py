"""What `plot` draws is read back from the Axes, and compared with known distributions."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import spa_gen as sg
from generated import bivariate_hermite, count_and_amount, poisson_exponential
from spa_gen.runtime.plotting.profile import profile_of

pyplot = pytest.importorskip("matplotlib.pyplot")
pyplot.switch_backend("agg")


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    pyplot.close("all")


def distribution(model):
    return sg.build(model).distribution()


def test_a_new_figure_has_the_density_and_the_log_tail():
    ax = distribution("Gamma(shape=3, scale=2)").plot()
    density, tail = ax.figure.axes
    truth = stats.gamma(3, scale=2)
    assert density is ax and tail.get_yscale() == "log"
    x, y = density.lines[0].get_data()
    assert y == pytest.approx(truth.pdf(x), rel=1e-4)
    assert truth.cdf(x[-1]) - truth.cdf(x[0]) > 0.995
    x, y = tail.lines[0].get_data()
    assert y == pytest.approx(truth.sf(x), rel=1e-4) and y.min() < 2e-6


def test_a_given_axes_is_the_only_one_drawn_on():
    figure, ax = pyplot.subplots()
    assert poisson_exponential.distribution(lambda_=1, beta=1).plot(ax=ax) is ax
    assert figure.axes == [ax] and len(pyplot.get_fignums()) == 1
    assert [text.get_text() for text in ax.texts] == ["0.368"]


def test_a_lattice_is_a_stem_at_each_point():
    x, y = distribution("0.1*Poisson(6)").plot().lines[0].get_data()
    assert x == pytest.approx(0.1 * np.arange(x.size))
    assert y == pytest.approx(stats.poisson(6).pmf(np.arange(x.size)), rel=1e-4)
    assert y.sum() > 0.999


@pytest.mark.parametrize("mean", [1500, 1e12])
def test_a_crowded_lattice_is_a_smooth_histogram(mean):
    profile = profile_of(distribution(f"Poisson({mean})"))
    x, y = profile.density
    assert profile.binned and not profile.atoms.x.size
    assert y == pytest.approx(stats.norm(mean, mean**0.5).pdf(x), abs=0.03 * y.max())


def test_a_heavy_atom_stands_out_of_a_histogram():
    profile = profile_of(distribution("Compound(Poisson(2), 1 + Poisson(200))"))
    assert profile.binned
    assert np.ravel(profile.atoms) == pytest.approx([0, np.exp(-2)], rel=1e-4)


def test_a_layer_has_atoms_at_both_ends():
    atoms = profile_of(distribution("Layer(Exponential(scale=1), deductible=1, limit=2)")).atoms
    assert dict(zip(*atoms, strict=True)) == pytest.approx(
        {0: 1 - np.exp(-1), 2: np.exp(-3)}, rel=1e-4
    )


def test_an_infinite_mean_has_a_readable_body_and_a_log_log_tail():
    density, tail = distribution("Lomax(shape=0.8, scale=1)").plot().figure.axes
    x, y = tail.lines[0].get_data()
    assert density.get_xlim()[1] < 100 and tail.get_xscale() == "log"
    assert y == pytest.approx((1 + x) ** -0.8, rel=1e-4)


def test_a_dominant_atom_does_not_hide_the_rest():
    x, y = profile_of(poisson_exponential.distribution(lambda_=1e-6, beta=1)).density
    assert x[-1] > 5 and y == pytest.approx(1e-6 * np.exp(-x), rel=1e-4)


def test_a_constant_is_one_stem():
    assert np.ravel(distribution("Constant(3)").plot().lines[0].get_data()).tolist() == [3, 1]


def test_a_sum_of_rows():
    total = poisson_exponential.distribution(lambda_=[0.5, 1.5], beta=1).sum()
    assert total.plot().texts[0].get_text() == "0.135"


def test_a_conditional():
    given = count_and_amount.distribution(lambda_=5, alpha=2, theta=500).given(x=3)
    x, y = given.plot().lines[0].get_data()
    assert y == pytest.approx(stats.gamma(6, scale=500).pdf(x), rel=1e-4)


@pytest.mark.parametrize("module", [bivariate_hermite, count_and_amount])
def test_a_pair_has_draws_contours_and_marginals(module):
    ax = module.distribution().plot()
    assert len(ax.figure.axes) == 5
    assert ax.get_legend_handles_labels()[1] == ["1,500 random draws", "saddlepoint density"]


def test_a_pair_with_no_saddlepoint_density_has_its_draws():
    _, ax = pyplot.subplots()
    assert distribution("Shared(Exponential(scale=1))").plot(ax) is ax
    assert ax.get_legend_handles_labels()[1] == ["1,500 random draws"]


@pytest.mark.parametrize("module", [poisson_exponential, count_and_amount])
def test_array_parameters_are_refused(module):
    with pytest.raises(sg.ParameterError, match="one distribution"):
        module.distribution(lambda_=[1, 2]).plot()
    assert not pyplot.get_fignums()


def test_a_missing_matplotlib_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"^[^\n]*pip install matplotlib[^\n]*$"):
        poisson_exponential.distribution().plot()


def test_matplotlib_is_not_imported_before_it_is_needed():
    code = "import sys, spa_gen.runtime.plotting; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0
