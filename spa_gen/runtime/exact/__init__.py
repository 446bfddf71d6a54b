"""True values, by numerical inversion of the transform."""
