"""From a model to its formulas, with SymPy."""
