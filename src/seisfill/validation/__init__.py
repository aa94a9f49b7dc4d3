"""Judging the new traces without knowing the truth.

`checking` predicts blind traces and gathers the `evidence`. `forecast` carries their errors over
to the wanted traces, with allowances for the `blind_spots`. `stacks` tells signal from noise by
half-stacks. `assessment` adds it all up into a `quality`, with its `cautions`.
"""
