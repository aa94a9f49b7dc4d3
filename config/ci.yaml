# A toy that runs every rule in about a minute, for the regression test. Its findings mean little.

synthetic:
  sources: [16, 14]
  receivers: [11, 13]
  samples: 160

sampling:
  sources_removed: 0.6

rank:
  candidates: [3, 10, 24]

further:
  frequency_count: 3
