name: eta-and-noise
replace: false
data:
  file: null
  read: {}
synthetic:
  sources: [40, 40]
  receivers: [31, 31]
  spacing: 25.0
  dt: 0.004
  samples: 256
  gain: 1.0
  noise: 0.0
  statics: 0.0
  scatter: 0.0
  seed: 0
wave_equation: {enabled: false, depth: 800.0, batches: 4, file: null, variable: null,
  axes: null, spacing: null}
band: [3.0, 70.0]
sampling: {scheme: jittered, sources_removed: 0.8, receivers_removed: 0.0, mask: null}
seed: 0
repeats: 3
eta: 0.03
rank:
  frequencies: [5.0, 70.0]
  candidates: [2, 5, 10, 20, 30, 50, 100]
  fixed: [10, 30]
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
view: {frequency: 10.0, time: null, late: null, receiver: null}
sweep:
  vary:
    eta: [0.01, 0.03, 0.1, 0.3, 0.5]
    synthetic.noise: [0, 0.1, 0.3]
  seeds: [0, 1, 2]
  frequencies: [20.0]
  methods: [primal-dual, lr-bpdn]
batches: 2
scheduler: null
limits: {worker_memory_gb: 2.0, disk_gb: 12.0}
