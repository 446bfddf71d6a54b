"""Finding the rows that would count other rows twice."""
