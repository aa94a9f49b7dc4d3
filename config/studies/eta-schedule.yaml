# How fast should primal-dual tighten eta? Tried with rank to spare, and with its subproblems
# solved by the paper's iteration and exactly.

synthetic:
  gain: 1

rank:
  fixed: 50

sweep:
  vary:
    options.primal-dual.schedule: [geometric, printed, fixed, none]
    options.primal-dual.subproblem: [primal-dual, closed-form]
  frequencies: [50]
  methods: [primal-dual]
