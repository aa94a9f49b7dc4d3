"""Kriging along local slopes, for single gathers, sections and cubes."""
