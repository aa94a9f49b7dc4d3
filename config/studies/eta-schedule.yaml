# How fast should primal-dual tighten eta, with just enough rank and with rank to spare?

sweep:
  vary:
    options.primal-dual.schedule: [geometric, printed, fixed]
    rank.fixed: [10, 30, 100]
  frequencies: [20]
  methods: [primal-dual]
