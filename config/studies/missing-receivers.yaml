# Receivers removed instead of sources, or as well as half of them.

synthetic:
  gain: 1

rank:
  fixed: [10, 30]

sweep:
  vary:
    sampling.receivers_removed: [0.3, 0.5, 0.7, 0.8]
    sampling.sources_removed: [0, 0.5]
  frequencies: [20]
