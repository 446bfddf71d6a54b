"""Event loss tables, against sums by hand and SciPy's beta."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from spa_gen.errors import SpecNote
from tests.support import reports
from tests.support.table_commands import run

RMS = """EVENTID,PORT,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE
7,north,0.1,300,30,20,2000
8,north,0.2,100,0,0,100
7,south,0.1,100,40,30,2000
9,south,0.3,0,0,0,0
"""
MELT = """EventId,SummaryId,SampleType,EventRate,MeanLoss,SDLoss,MaxLoss
1,1,1,0.1,50,0,200
1,1,2,0.1,60,10,200
"""


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "events.csv").write_text(text)
        return tmp_path / "events.csv"

    return save


def test_the_rows_of_one_event_are_joined(saved):
    events = pickle.loads(pickle.dumps(sg.read_events(saved(RMS))))
    assert events.labels == [7, 8, 9]
    assert_allclose(events.var(), [0.1 * (400**2 + 100**2), 0.2 * 100**2, 0])
    a = 16 * 0.9 - 0.1  # From a mean of 400 and an sd of 50 + 50, on 0 to 4,000.
    truth = -np.expm1(-0.1 * stats.beta.sf(0.15, a, 9 * a))
    assert_allclose(events.sum().largest().sf(600), truth, 1e-6)


def test_one_kind_of_sample_must_be_picked(saved):
    with pytest.raises(ValueError, match=r"SampleType has the values 1, 2.*where=\{'SampleType'"):
        sg.read_events(saved(MELT))
    assert_allclose(sg.read_events(saved(MELT), where={"SampleType": 2}).var(), 370)


def test_other_headers_and_an_sd_that_is_too_large(saved):
    path = saved("Id;Freq;Loss;Spread;Top\nA;0,5;10;40;100\nB;0,5;10;3;100\n")
    columns = {"event": "Id", "rate": "Freq", "mean": "Loss", "sd": "Spread", "largest": "Top"}
    with pytest.warns(SpecNote, match="1 of 2 events had an sd too large.*row 2"):
        events = sg.read_events(path, columns=columns)
    assert events.labels == ["A", "B"]
    assert_allclose(events.var(), [(100 + (0.99 * 30) ** 2) / 2, 109 / 2])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("south,0.1", "south,0.2", "row 4.*event 7 has the rate 0.2 here, and 0.1 in row 2"),
        (",300,", ",3000,", "row 2.*above the largest loss"),
        (",300,", ",-300,", "row 2, column 'PERSPVALUE'"),
        ("STDDEVI", "STDEVI", "no column is headed STDDEVI"),
        ("PORT", "PERSPCODE", "perspectives"),
        ("8,north", ",north", "row 3.*An event needs a label"),
    ],
)
def test_refusals(saved, old, new, complaint):
    with pytest.raises(ValueError, match=complaint):
        sg.read_events(saved(RMS.replace(old, new)))


def test_batch_notes_an_event_that_comes_again(saved):
    result = run("batch", "Poisson(rate)", saved(RMS), "--total", "--compute", "mean")
    assert result.exit_code == 0 and "EVENTID 7 comes again in row 4" in result.stderr


def test_a_report_shares_an_event_out_by_mean_losses(saved, tmp_path):
    path = saved("Event,Port,Rate,Mean\n1,north,0.5,300\n1,south,0.5,100\n")
    page = reports.page_of("--events", tmp_path, path, "--by", "Port", "--no-appendix")
    counts = np.arange(30)
    tvar = 400 * (3 + stats.poisson.pmf(counts, 0.5) @ np.maximum(counts - 3, 0) / 0.005)
    rows = reports.table(page, "Each group at 1 in 200")
    shares = [float(row[-2].replace(",", "")) for row in rows]
    assert_allclose(shares, [0.75 * tvar, 0.25 * tvar, tvar], 2e-4)


def test_a_table_that_was_pasted_twice_or_has_no_spread_draws_a_note(saved):
    with pytest.warns(SpecNote, match="come again in rows 6, 7 and 8"):
        sg.read_events(saved(RMS + RMS.partition("\n")[2]))
    with pytest.warns(SpecNote, match="Every sd is 0"):
        sg.read_events(saved(MELT), where={"SampleType": 1})
