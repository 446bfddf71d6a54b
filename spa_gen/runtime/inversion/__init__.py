"""From a transform to a value and its error. `routes.py` chooses among the routes, one a folder."""
