# The paper's size: 67 GB as a volume, which is never formed. It takes some processor-hours.

synthetic:
  receivers: [101, 101]
  samples: 1024

rank:
  candidates: [10, 20, 30, 70, 100, 140]

batches: 8
