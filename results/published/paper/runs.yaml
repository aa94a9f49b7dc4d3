- command: snakemake --cores 20 --configfile config/paper.yaml
  started: 2026-12-20 02:22 UTC
  minutes: 59.3
  versions: {python: 3.11.7, seisfill: 0.1.0, snakemake: 9.27.2, numpy: 2.4.6, scipy: 1.17.1,
    joblib: 1.6.0, matplotlib: 3.11.2}
  hardware: {processor: AMD EPYC, cores: 2, memory: 25.3 GB, system: Linux x86_64,
    blas: 'openblas 0.3.30, SkylakeX'}
- command: snakemake --cores 20 --configfile config/paper.yaml --rerun-triggers mtime
    --forcerun results/paper/work/further-auto.csv
  started: 2026-12-20 03:22 UTC
  minutes: 2.2
  versions: {python: 3.11.7, seisfill: 0.1.0, snakemake: 9.27.2, numpy: 2.4.6, scipy: 1.17.1,
    joblib: 1.6.0, matplotlib: 3.11.2}
  hardware: {processor: AMD EPYC, cores: 2, memory: 25.3 GB, system: Linux x86_64,
    blas: 'openblas 0.3.31.188.0, SkylakeX'}
- command: snakemake --cores 20 --configfile config/paper.yaml --rerun-triggers mtime
    --forcerun figure_full_volume figure_decimated_volume figure_before_and_after
  started: 2026-12-20 03:24 UTC
  minutes: 0.3
  versions: {python: 3.11.7, seisfill: 0.1.0, snakemake: 9.27.2, numpy: 2.4.6, scipy: 1.17.1,
    joblib: 1.6.0, matplotlib: 3.11.2}
  hardware: {processor: AMD EPYC, cores: 2, memory: 25.3 GB, system: Linux x86_64,
    blas: 'openblas 0.3.31.188.0, SkylakeX'}
- command: snakemake --cores 1 --configfile config/paper.yaml --rerun-triggers mtime
    --forcerun try_further_method
  started: 2026-12-20 03:35 UTC
  minutes: 2.9
  versions: {python: 3.11.7, seisfill: 0.1.0, snakemake: 9.27.2, numpy: 2.4.6, scipy: 1.17.1,
    joblib: 1.6.0, matplotlib: 3.11.2}
  hardware: {processor: AMD EPYC, cores: 2, memory: 25.3 GB, system: Linux x86_64,
    blas: 'openblas 0.3.30, SkylakeX'}
