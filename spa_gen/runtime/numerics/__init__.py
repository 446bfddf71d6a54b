"""Arrays, series, roots, quadrature and elementary functions. Nothing here knows of probability."""
