"""The modules of the shipped specs. `make generate` rewrites them."""
