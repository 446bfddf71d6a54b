"""The route for many points of one lattice distribution: an FFT round a few circles."""
