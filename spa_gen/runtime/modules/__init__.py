"""What stands behind a generated module: its definition, its parameters and its kernels."""
