"""Surface-consistent statics: the delay, gain and polarity that a station gives all its traces.

They are measured by cross-correlating traces of like midpoint (partners.py), solved for by robust
least squares (solving.py, regression.py), and looked up for any trace (terms.py).
"""
