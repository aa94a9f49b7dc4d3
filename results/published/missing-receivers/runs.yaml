- command: snakemake --cores 1 --configfile config/studies/missing-receivers.yaml
  started: 2026-12-29 19:28 UTC
  finished: true
  commit: d0eb15aadf0b
  code: ba14e05e84fe
  versions: {python: 3.11.7, seisfill: 0.3.0, snakemake: 9.27.2, numpy: 2.4.3, scipy: 1.17.1,
    joblib: 1.6.0, matplotlib: 3.11.2}
  hardware: {processor: AMD EPYC, cores: 2, memory: 25.3 GB, system: Linux x86_64,
    blas: scipy-openblas 0.3.31.dev}
  minutes: 1.2
  processor_minutes: 1.2
