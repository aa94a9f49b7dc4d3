"""The study of Kumar et al. 2016: configuration, scores, claims and figures."""
