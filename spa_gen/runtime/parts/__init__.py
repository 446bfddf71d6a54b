"""A model as a tree of parts: emitted kernels at the leaves, combinators above them."""
