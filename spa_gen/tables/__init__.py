"""Reading and writing users' tables, and running a model over their rows."""
