# The paper's size, at a few frequencies only. It tests every claim but the two about gathers.

synthetic:
  receivers: [101, 101]
  samples: 1024

rank:
  candidates: [10, 20, 30, 70, 100, 140]

race:
  frequency_count: 2

volume:
  methods: []

further:
  methods: []
