"""Regularisation for migration: midpoint bins, offset classes, and one trace for each pair.

`finding.py` chooses the bins, which `layouts.py` defines: a grid, or one row along the `course.py`
of a 2D line. `in_headers.py` recovers bins that the input already has. `classes.py` divides the
offsets, and `binning.py` puts bins and classes together into a plan.
"""
