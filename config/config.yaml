# The default study: the paper's sources and parameters, with fewer receivers and samples.
# A file given with --configfile is laid over this one. README.md here explains every key.

name: null
replace: false

data:
  file: null
  read: {}

synthetic:
  sources: [40, 40]
  receivers: [31, 31]
  spacing: 25
  dt: 0.004
  samples: 256
  gain: 10
  noise: 0
  statics: 0
  scatter: 0
  seed: 0

wave_equation:
  enabled: false
  depth: 800
  batches: 4
  file: null
  variable: null
  axes: null
  spacing: null

band: [3, 70]

sampling:
  scheme: jittered
  sources_removed: 0.8
  receivers_removed: 0
  mask: null

seed: 0
repeats: 3
eta: 0.03

rank:
  frequencies: [5, 70]
  candidates: [2, 5, 10, 20, 30, 50, 100]
  fixed: null

solvers: {}
options: {}

race:
  methods: []
  frequency_count: 3

volume:
  methods: [primal-dual, lr-bpdn]
  masks: 3
  segy: []

further:
  methods: [primal-dual+weighted, primal-dual+smooth, kriging]
  frequency_count: 3
  eta: 0.001

view:
  frequency: 10
  time: null
  late: null
  receiver: null

sweep:
  vary: {}
  seeds: [0, 1, 2]
  frequencies: [10, 50]
  methods: [primal-dual, lr-bpdn]

batches: 2
scheduler: null

limits:
  worker_memory_gb: 2
  disk_gb: 12
