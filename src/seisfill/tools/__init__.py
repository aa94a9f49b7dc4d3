"""The jobs around interpolation: describing, decimating, comparing, and an example survey."""
