"""From columns of cells to the numbers of real rows."""
