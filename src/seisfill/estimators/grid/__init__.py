"""Estimating one frequency slice at a time, with the stations on grids."""
