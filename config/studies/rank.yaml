# Does too much rank overfit, with or without noise?

synthetic:
  gain: 1

sweep:
  vary:
    rank.fixed: [3, 6, 12, 30, 100]
    synthetic.noise: [0, 0.1]
  frequencies: [20]
