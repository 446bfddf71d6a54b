"""What people type out of habit gets the right answer, or a message that leads to it."""

import doctest
import pickle
import pydoc
from datetime import timedelta
from inspect import signature
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import spa_gen as sg
from generated import count_and_amount, credit_sectors, poisson_exponential
from spa_gen.declare.spec import Spec
from spa_gen.functions import WITH_METHOD
from spa_gen.runtime.distributions.signatures import METHOD_HELP, MethodName, Options
from spa_gen.runtime.methods.choose import METHODS
from tests.saved import format_1

m = poisson_exponential
AB, BA = pd.Series([1.0, 2.0], ["a", "b"]), pd.Series([3.0, 4.0], ["b", "a"])
FRAME = pd.DataFrame({"x": AB, "y": AB, "z": AB})


@pytest.mark.parametrize(
    "call",
    [
        lambda other: m.distribution(lambda_=AB, beta=other),
        lambda other: m.distribution(lambda_=AB).sf(other),
        lambda other: m.distribution(lambda_=AB).loglik(other),
        lambda other: m.distribution(lambda_=AB).interval(other / 10),
        lambda other: m.distribution(lambda_=AB).largest().cdf(other),
        lambda other: m.distribution(lambda_=AB).sum(by=other),
        lambda other: m.distribution(lambda_=AB).price("wang", other / 10),
        lambda other: m.distribution(lambda_=FRAME).sum(axis=1).sf(other),
        lambda other: m.distribution(lambda_=FRAME.T, beta=other),
        lambda other: m.distribution(lambda_=[1, 2, 3]).sum(by=["a", "b", "a"]).sf(other),
        lambda other: m.saddlepoint(other, lambda_=AB),
        lambda other: m.fit(AB, fixed={"lambda": other}),
        lambda other: pickle.loads(pickle.dumps(m.distribution(lambda_=AB))).sf(other),
        lambda other: credit_sectors.distribution(exposure=AB).sum(by=other),
        lambda other: count_and_amount.distribution().cdf(AB, other),
        lambda other: count_and_amount.distribution().given(x=AB).sf(other),
    ],
)
def test_series_in_another_order_warn_once(call):
    with pytest.warns(sg.AccuracyWarning, match="matched by position") as caught:
        call(BA)
    assert [each.filename for each in caught] == [__file__]
    for in_order in (BA.reindex(AB.index), BA.to_numpy()):
        call(in_order)  # Here a warning is an error.


def test_series_are_still_matched_by_position():
    with pytest.warns(sg.AccuracyWarning):
        assert m.distribution(lambda_=AB, beta=BA).mean().tolist() == [3, 8]
    assert m.distribution(lambda_=AB, beta=BA[:1]).mean().tolist() == [3, 6]


@pytest.mark.parametrize(
    "times",
    [
        np.timedelta64(3, "D"),
        timedelta(days=3),
        [1.0, np.timedelta64(3, "ns")],
        np.array(["2026-01-01"], "M8[D]"),
        pd.Series(pd.to_timedelta([1, 2], "D")),
        pd.Series(pd.to_timedelta([1, 2], "D"), dtype="duration[s][pyarrow]"),
        pd.Series(pd.to_timedelta([1, 2], "D"), dtype="category"),
        pd.Series(pd.to_datetime(["2026-01-01"], utc=True)),
    ],
    ids=range(8),
)
def test_dates_and_durations_are_refused(times):
    with pytest.raises(sg.ParameterError, match="'lambda_'.*durations"):
        m.distribution(lambda_=times)
    for call in (m.distribution().sf, m.cgf, m.fit, sg.Empirical if np.ndim(times) else sg.Poisson):
        with pytest.raises(ValueError, match="durations"):
            call(times)


@pytest.mark.parametrize(
    ("thing", "name", "advice"),
    [
        (sg.Poisson(1), "ppf", "spa_gen.build(model).distribution(...).ppf(...)"),
        (sg.Poisson(1), "distribution", "spa_gen.build(model).distribution(...)."),
        (Spec(sg.Poisson(1)), "VaR", "spa_gen.build(spec).distribution(...).ppf(...)"),
        (sg.build("Poisson(1)"), "ppf", "distribution(...).ppf(...)"),
        (format_1, "mean", "distribution(...).mean(...)"),
        (m, "distrbution", "Did you mean 'distribution'"),
        (m.distribution(), "VaR", "use ppf"),
        (m.distribution(), "quantile", "Use ppf"),
        (m.distribution(), "ES", "Use tvar"),
        (m.distribution(), "CVaR", "Use tvar"),
        (m.distribution(), "contributions", "sum()"),
        (count_and_amount.distribution(), "ppf", "marginal(0).ppf"),
    ],
    ids=range(12),
)
def test_a_missing_name_leads_to_the_right_call(thing, name, advice):
    with pytest.raises(AttributeError) as caught:
        getattr(thing, name)
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: sg.Layer(m.distribution(), limit=1), "call its layer"),
        (lambda: sg.Pareto(shape=2, scale=500), "minimum"),
        (lambda: sg.build("Layer(Poisson(1), limit=Inf)").distribution(), "write oo"),
    ],
    ids=range(3),
)
def test_an_error_gives_the_way_on(call, advice):
    with pytest.raises(ValueError, match=advice):
        call()


def test_rates_as_percentages_warn():
    with pytest.warns(sg.AccuracyWarning, match="For 100%, write 1"):
        m.distribution().reinstatement_premium(4, rates=[100, 50])


def test_only_totals_by_label_have_labels():
    assert m.distribution(lambda_=AB).sum(by=["y", "x"]).labels == ["y", "x"]
    assert m.distribution(lambda_=AB).sum(by=["y", "x"]).sum().labels is None
    assert m.distribution(lambda_=FRAME).sum(axis=1).labels is None


@pytest.mark.parametrize("name", WITH_METHOD)
def test_help_names_the_methods(name):
    text = pydoc.render_doc(getattr(m.distribution(), name))
    assert "method=" in text and "saddlepoint" in text and ">>>" in text


@pytest.mark.parametrize("thing", [sg.Gamma, sg.normal_cdf, sg.normal_ppf], ids=range(3))
def test_examples_that_the_api_page_leaves_out(thing):
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, "help", None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_the_types_and_the_help_list_every_method_and_option():
    options = {name for method in METHODS.values() for name in signature(method).parameters}
    assert set(get_args(MethodName)) == set(METHODS) and Options.__annotations__.keys() == options
    assert all(name in METHOD_HELP for name in (*METHODS, *options - {"random_state"}))
