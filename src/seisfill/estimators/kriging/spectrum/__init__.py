"""A second estimate for faulted geology, kriged under a full local spectrum of dips.

The covariance of covariance.py follows a few waves, and faulted geology has many at once. Here the
covariance of a cell is instead a sum over a whole grid of wavenumbers k:

    K_ij = Σ_k P(k) exp(i k·(x_i − x_j))  +  nugget_i · [i = j]

The places x are the true midpoints and offsets, so no binning is needed. Sparse shots alias steep
dips, and the recorded traces alone cannot show which alias is the real one. So the power P comes
from a network that was trained beforehand on modelled earths, where the answer is known. Its main
evidence is the power of the same slope at other frequencies.

    aperture.py     The grid of wavenumbers for one block, and kriging under a spectrum on it
    periodograms.py The evidence that the network is given
    network.py      The network, whose weights ship in weights.npz
    second_pass.py  Blocks of targets, from their neighbours to their traces
    mixing.py       The trial on hidden shots, which decides how far the estimate is used
    pretraining.py  The command that makes weights.npz
"""
