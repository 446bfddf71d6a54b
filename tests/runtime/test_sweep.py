"""A slice of the random sweep. `make bench ONLY=sweep` runs the whole."""

from unittest import mock

import numpy as np
import pytest

from spa_gen.declare.families import FAMILIES
from spa_gen.runtime.backends import threads
from spa_gen.runtime.methods import exact
from spa_gen.runtime.numerics import effort
from tests.support.sweep import trial
from tests.support.sweep.grammar import Grammar
from tests.support.sweep.run import record_of
from tests.support.sweep.textbook import light_case, outcome_of
from tests.support.sweep.textbook_heavy import heavy_case


@pytest.fixture(autouse=True)
def one_worker():
    with mock.patch.object(threads, "_workers", 1):
        yield


@pytest.mark.parametrize(("make_case", "count"), [(light_case, 12), (heavy_case, 16)])
def test_simple_claims_against_their_series(make_case, count):
    outcomes = [outcome for seed in range(count) if (outcome := outcome_of(seed, make_case))]
    assert len(outcomes) > 0.7 * count
    assert [outcome.label for outcome in outcomes if outcome.missed or outcome.warned] == []


# Of those left out, 904 is rightly refused, 911 has no draws, and the others take 5 to 60 s each.
@pytest.mark.parametrize("seed", [901, 902, 903, 908, 909, 910, 914, 916, 917, 919, 920, 921])
def test_any_model(seed):
    with (
        mock.patch.object(effort, "_multiple", trial.EFFORT),
        mock.patch.object(trial, "PATIENCE", 100.0),  # A slow machine must not end a call.
    ):
        record, faults = record_of(seed), ("silent", "crashed", "given up")
    assert [each.text for each in record.findings if each.kind in faults] == []
    assert record.judged


def test_every_family_is_drawn():
    texts = " ".join(str(Grammar(np.random.default_rng(seed)).model()) for seed in range(600))
    singles = [name for name, family in FAMILIES.items() if family.kind != "pairs"]
    assert [name for name in singles if f"{name}(" not in texts] == []


def test_a_small_silent_error_is_found():
    def spoilt(estimate, goal):
        found = answer(estimate, goal)
        return found._replace(value=found.value * (1 - 1e-5))

    answer = exact._answer
    with mock.patch.object(exact, "_answer", spoilt):
        assert any(each.kind == "silent" for each in record_of(1).findings)
