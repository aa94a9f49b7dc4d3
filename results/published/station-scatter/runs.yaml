- command: snakemake --cores 20 --configfile config/studies/station-scatter.yaml
  started: 2026-12-25 17:12 UTC
  minutes: 1.7
  versions: {python: 3.11.7, seisfill: 0.2.0, snakemake: 9.27.2, numpy: 2.4.3, scipy: 1.17.1,
    joblib: 1.6.0, matplotlib: 3.11.2}
  hardware: {processor: AMD EPYC, cores: 2, memory: 25.3 GB, system: Linux x86_64,
    blas: scipy-openblas 0.3.31.dev}
