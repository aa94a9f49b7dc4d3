# What does binning cost when stations stand off their grid points? Low rank takes each for its
# grid point, and moveout-kriging is told where it is. SNR is against the data on the grid.

synthetic:
  gain: 1
  receivers: [9, 9]
  dt: 0.008
  samples: 128

band: [3, 60]

rank:
  fixed: [8, 16]

sweep:
  vary:
    synthetic.scatter: [0, 2, 8]
  seeds: [0]
  frequencies: [15, 40]
  methods: [primal-dual, primal-dual+smooth, moveout-kriging]
