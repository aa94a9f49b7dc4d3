"""`kriging` and `low-rank` on one frequency slice.

Each method has several forms, and weighs them by how well they predict hidden shots.

    stacking.py     choosing and weighing the forms
    ensemble.py     predicting with the chosen ones
    hiding.py       which traces to hide
    task.py         what a form is asked, and what it answers
    kriging.py      the forms of kriging
    low_rank.py     the paper's completion, stopped where the hidden shots come back best
    corrections.py  station terms, levelling and a noise filter, around either
    covariance.py   the covariance between shots, and how it is learnt
    systems.py      solving the kriging systems of many offsets together
    gathers.py      a slice as a list of shots, lined up by offset
    receivers.py    resampling, extrapolating and filtering along the receivers
    screening.py    finding wild traces
"""
