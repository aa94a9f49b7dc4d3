# snakemake -s swaths/Snakefile --configfile job.yaml --profile swaths/slurm
# docs/swaths.md explains what to adapt.

executor: slurm
jobs: 100
max-threads: 8
default-resources:
  runtime: 240 # minutes
  mem_mb: 2000
  # slurm_account: my-account
  # slurm_partition: my-partition
set-resources:
  fit:
    mem_mb: 8000
  fill:
    mem_mb: 8000
latency-wait: 60
# A swath that runs out of time or is pre-empted resumes at the tile where it stopped.
retries: 2
rerun-incomplete: true
