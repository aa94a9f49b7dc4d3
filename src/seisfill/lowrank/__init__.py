"""The solvers of Kumar et al. 2016, on one frequency slice.

    methods.py              the solvers by name
    solver.py               what they share: options, the stopping rule and the account of a solve
    primal_dual.py          Algorithm 1, which alternates between the factors
    subproblem.py           Algorithm 2, which solves for one factor, and its closed form
    conjugate_gradients.py  the same subproblem, where the closed form does not hold
    warm.py                 Algorithm 1 from the factors of a neighbouring frequency
    smooth.py, weighted.py  Algorithm 1 with another of the penalties in penalties.py
    lr_bpdn.py              the level-set method that the paper races against
    problem.py, result.py   what a solver is given, and what it returns
    matricization.py        the ways to lay a slice out as a matrix
    sampled.py, kernels.py  that matrix in blocks, and the products with its recorded entries

The study reruns its solves whenever this code changes, so it imports nothing from the estimators
or the pipeline.
"""
