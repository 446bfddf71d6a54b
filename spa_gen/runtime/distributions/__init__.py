"""The objects that users hold. They take arrays, choose a method, and warn."""
