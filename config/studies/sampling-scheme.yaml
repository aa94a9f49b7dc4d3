# Does it matter which sources are kept?

synthetic:
  gain: 1

rank:
  fixed: [10, 30]

sweep:
  vary:
    sampling.scheme: [jittered, random, regular]
  methods: [primal-dual, lr-bpdn, kriging]
