"""Independent routes to true values. Nothing here uses the package's own numerics."""
