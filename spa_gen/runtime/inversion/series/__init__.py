"""The route for tabulated claims and for books: a Fourier series of weighted points."""
