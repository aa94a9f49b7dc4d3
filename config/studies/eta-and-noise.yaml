# How closely should noisy data be fitted? SNR is against the noise-free signal.

synthetic:
  gain: 1

rank:
  fixed: [10, 30]

sweep:
  vary:
    eta: [0.01, 0.03, 0.1, 0.3, 0.5]
    synthetic.noise: [0, 0.1, 0.3]
  frequencies: [20]
