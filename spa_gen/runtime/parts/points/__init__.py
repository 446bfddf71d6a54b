"""Claims as weighted points: a quadrature rule for every row at once, and what follows from it."""
