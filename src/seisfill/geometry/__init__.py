"""Everything that follows from positions alone, and needs no samples.

`stations` works out how the sources and receivers were laid out, and `grids` finds the regular
grids behind them. `plans` turns that and the user's `options` into the list of traces that an
output is to hold, and `bins` does the same for midpoint bins. Start at `plans/dispatch.py`.

Throughout, a map position is the complex number x + iy.
"""
