# A toy that runs every rule in about a minute, for the regression test. Its findings mean little.

synthetic:
  sources: [16, 14]
  receivers: [11, 13]
  samples: 160

band: [3, 50]

sampling:
  sources_removed: 0.6

rank:
  frequencies: [5, 50]
  candidates: [3, 10, 24]

# LR-BPDN's spectral steps amplify rounding until, by the end of a solve, two processors differ by
# up to 1 dB. Stopped early and in double precision, it can be compared closely.
options:
  lr-bpdn:
    iterations: 45
    dtype: complex128
  lr-bpdn-published:
    iterations: 45
    dtype: complex128

repeats: 2

race:
  frequency_count: 2

volume:
  masks: 2
  segy: [primal-dual]

further:
  frequency_count: 2
  eta: 0.01
