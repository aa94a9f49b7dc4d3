"""The steps of the Snakemake study that reproduces Kumar et al. 2016."""

PAPER_METHODS = ("primal-dual", "lr-bpdn")
