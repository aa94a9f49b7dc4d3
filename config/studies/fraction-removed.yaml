# How many sources can be left out?

synthetic:
  gain: 1

rank:
  fixed: [10, 30]

sweep:
  vary:
    sampling.sources_removed: [0.5, 0.7, 0.8, 0.85, 0.9]
