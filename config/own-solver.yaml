# A solver of your own beside the paper's two, on a small survey. docs/own-solver.md explains it.

solvers:
  ridge: config/own_solver.py

options:
  ridge:
    sweeps: 20

synthetic:
  sources: [20, 20]
  receivers: [15, 15]
  samples: 160

band: [5, 40]

sampling:
  sources_removed: 0.6

rank:
  frequencies: [5, 40]
  candidates: [3, 6, 12, 24]

volume:
  methods: [primal-dual]
  masks: 1

further:
  methods: []

batches: 1
