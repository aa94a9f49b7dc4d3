"""Which recorded traces each target draws on.

Kriging on every trace of a survey would be far too slow. As in Vecchia's approximation, a target
is conditioned on a few dozen well-chosen neighbours instead. Nearby targets form a block that
shares its neighbours, and so shares the factorisation of their covariance.
"""
