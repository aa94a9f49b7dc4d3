- command: snakemake --cores 1 --configfile config/studies/station-scatter.yaml
  started: 2026-12-29 19:35 UTC
  finished: true
  commit: 9d4c53e5b660
  code: 7e57bc5753cc
  versions: {python: 3.11.7, seisfill: 0.3.0, snakemake: 9.27.2, numpy: 2.4.3, scipy: 1.17.1,
    joblib: 1.6.0, matplotlib: 3.11.2}
  hardware: {processor: AMD EPYC, cores: 2, memory: 25.3 GB, system: Linux x86_64,
    blas: scipy-openblas 0.3.31.dev}
  minutes: 1.7
  processor_minutes: 1.3
