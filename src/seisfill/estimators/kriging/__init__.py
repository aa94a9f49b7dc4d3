"""Moveout kriging: the default estimator for prestack traces at any positions.

Nearby traces are flattened by NMO and cut into cells of time and frequency. In each cell a new
trace is the kriged mean of its neighbours, under a covariance that is learnt on the survey itself.
docs/methods.md explains the method. To read the code, start with the first three files here.

The model
    estimator.py          `MoveoutKriging`, its settings, and the five stages of a fit
    covariance.py         The table of terms, and kriging under it in plain NumPy
    model.py              The fitted model, which parameters.py holds the numbers of
    settings.py           Every tuned number, with the case that chose it

Preparing the traces
    points.py             The coordinates of a trace, and the separations between traces
    conditioning_data.py  The recorded traces that predictions draw on
    statics/              The delay, gain and polarity of each station
    neighbours/           Which recorded traces each block of targets draws on
    transforms/           NMO, the short-time Fourier transform, dips and plane waves
    patches.py            One block's traces after those transforms, and their features

Learning
    hiding.py             Recorded traces that are hidden, to be predicted from the others
    training_set.py       Their kriging systems
    trials.py             Whether statics, steering and a velocity help those traces
    hyperparameters.py    The small network that supplies the covariance's numbers
    training.py           Its gradient descent

Predicting
    tile.py               The steps from a group of targets to their traces
    prediction.py         Kriging the blocks
    residuals.py          Predicting each recorded trace without itself
    residual_stacks.py    Stacking those residuals after NMO
    add_back.py           Restoring weak signal from such stacks
    spectrum/             A second pass, for faulted geology with many dips at once
    reciprocity.py        Using a trace for its reciprocal, where the survey allows that
    direct_wave.py, rough_ground.py   Two corrections beside the source: at sea, and on land
    mutes.py              Carrying the recorded traces' mutes over

Machine code
    compiling.py, _simd/  The compiled form of covariance.py. A change of model needs neither.
"""
