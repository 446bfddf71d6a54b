"""The package's public names."""

import pytest

import spa_gen as sg
from spa_gen.declare.families import FAMILIES
from spa_gen.errors import suggestion


def test_public_names():
    functions = {
        "build",
        "derive",
        "generate",
        "load_spec",
        "parse",
        "set_backend",
        "set_effort",
        "set_workers",
    }
    functions |= {"normal_cdf", "normal_ppf", "fit_claims", "load_portfolio", "read_events"}
    functions |= {"Portfolio", "GaussianCopula", "TCopula", "ClaytonCopula", "GumbelCopula"}
    functions |= {"ExcessOfLoss", "QuotaShare", "StopLoss"}
    errors = {"AccuracyWarning", "MethodError", "ParameterError", "SpecError"}
    assert set(sg.__all__) == functions | errors | FAMILIES.keys()
    types = {
        "Book",
        "Derivation",
        "Distribution",
        "Fit",
        "Model",
        "Module",
        "PairDistribution",
        "Programme",
        "Spec",
    }
    assert set(dir(sg)) == {*sg.__all__, *types, "mean", "scipy", "__version__"}
    assert all(isinstance(getattr(sg, name), type) for name in types)
    assert all(callable(getattr(sg, name)) for name in sg.__all__)
    with pytest.raises(AttributeError):
        _ = sg.Poison


def test_errors_are_value_errors():
    errors = (sg.SpecError, sg.ParameterError, sg.MethodError)
    assert all(issubclass(error, ValueError) for error in errors)
    assert issubclass(sg.AccuracyWarning, UserWarning)


def test_suggestions():
    assert suggestion("gama", ["Gamma", "Normal"]) == "Did you mean 'Gamma'?"
    assert suggestion("z", ["Gamma", "Normal"]) == "Choose from: Gamma, Normal."
