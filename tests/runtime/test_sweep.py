"""A slice of the random sweep. `make bench ONLY=sweep` runs the whole."""

import pytest

from tests.support.sweep.textbook import light_case, outcome_of
from tests.support.sweep.textbook_heavy import heavy_case


@pytest.mark.parametrize(("make_case", "count"), [(light_case, 36), (heavy_case, 24)])
def test_no_miss_and_no_warning(make_case, count):
    outcomes = [outcome for seed in range(count) if (outcome := outcome_of(seed, make_case))]
    assert len(outcomes) > 0.7 * count
    assert [outcome.label for outcome in outcomes if outcome.missed or outcome.warned] == []
