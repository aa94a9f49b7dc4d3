"""The methods that need stations on grids, and complete one frequency slice at a time.

    estimator.py  the estimators, with their settings: they bin a survey and cut it into windows
    windows.py    the windows
    model.py      the fitted model, which has its windows solved and then reads its traces from them
    solving.py    the work on windows, as pieces for workers and a store
    solution.py   the solved windows, read back as traces
    chains.py     how each method goes from one frequency to the next
    timing.py     the time to expect for a window
    race.py       the quick trial by which `auto` decides for or against these methods
    methods.py    `complete_slice`, for a single slice
    slices/       `kriging` and `low-rank` on one slice

The paper's solvers are in `seisfill.lowrank`.
"""
