"""Running an elementwise kernel over rows: with NumPy or as machine code, in blocks, on threads."""
