import sys
import warnings
from importlib import import_module

import spa_gen as sg

TOPICS = (
    "saddlepoint",
    "quantiles",
    "arrays",
    "whole_curve",
    "tweedie_rows",
    "closed_forms",
    "compiling",
    "standalone",
    "derivatives",
    "pairs",
    "books",
    "real_books",
    "scenarios",
    "tables",
    "totals",
    "footprint",
    "sweep",
    "error_plot",
)

if unknown := set(sys.argv[1:]) - set(TOPICS):
    sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from: {' '.join(TOPICS)}.")
warnings.simplefilter("ignore", RuntimeWarning)
warnings.simplefilter("error", sg.AccuracyWarning)
for topic in sys.argv[1:] or TOPICS:
    import_module(f"benchmarks.{topic}").run()
