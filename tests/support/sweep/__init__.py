"""The random sweep: models drawn from the whole language, with every call judged.

| file | its job |
|---|---|
| `grammar.py` | Draws a model through the registry of families |
| `own_formulas.py` | Formulas for the families that take the user's own |
| `meanings.py`, `laws.py`, `treaty_laws.py` | The model in SciPy alone: draws, grid and moments |
| `trial.py` | Asks a distribution for values, and keeps the record |
| `judges.py` | Compares them with those independent routes |
| `identities.py` | Compares them with other calls, models and back ends |
| `run.py` | One seed from start to end |
| `textbook.py`, `textbook_heavy.py` | Simple claims against series in mpmath, deep into the tails |
"""
