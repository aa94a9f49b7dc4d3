"""Conditioning that every estimator shares: screening bad traces, and kriging with a mean."""
