"""Limited policies, event losses, loans and score tests, beside plain NumPy.

Eight cases have targets. The others are their neighbours, which show whether a shape is special.
`python -m benchmarks.real_books --help` shows how to run a part, or fewer rows.
"""

from functools import partial

from benchmarks.real_books import credit, events, growth, loans, profile, rows, scores

PARTS = {
    "heavy_rows": partial(rows.run, limited=False),
    "limited_rows": partial(rows.run, limited=True),
    "limits_profile": profile.run,
    "event_losses": events.run,
    "loan_book": loans.run,
    "sector_credit": credit.run_sectors,
    "gaussian_credit": credit.run_gaussian,
    "score_tests": scores.run,
    "growth": growth.run,
}


def run(parts=PARTS, shrink=1):
    for part in parts:
        PARTS[part](shrink)
