"""The steps of swaths/Snakefile, which fills a survey too large for any one process to hold.

`job.py` checks the settings, `cutting.py` deals the input's traces to the swaths that need them,
`steps.py` runs the command on each, and `joining.py` merges the results.
"""
