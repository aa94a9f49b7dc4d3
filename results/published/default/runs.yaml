- command: snakemake --cores 1
  started: 2026-12-29 15:55 UTC
  finished: true
  commit: bfcc32ab2f69
  code: 9fad185603fd
  versions: {python: 3.11.7, seisfill: 0.2.0, snakemake: 9.27.2, numpy: 2.4.3, scipy: 1.17.1,
    joblib: 1.6.0, matplotlib: 3.11.2}
  hardware: {processor: AMD EPYC, cores: 2, memory: 25.3 GB, system: Linux x86_64,
    blas: scipy-openblas 0.3.31.dev}
  minutes: 72.8
  processor_minutes: 9.5
