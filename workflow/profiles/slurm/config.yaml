# snakemake --profile workflow/profiles/slurm --configfile config/paper.yaml
# docs/slurm.md explains what to adapt.

executor: slurm
jobs: 32
max-threads: 8 # workers in a job, on one node; the rules ask for memory to match
default-resources:
  runtime: 60 # minutes
  # slurm_account: my-account
  # slurm_partition: my-partition
latency-wait: 60
# Snakemake submits a job again if it fails or runs out of time. It leaves a pre-empted one to
# Slurm, which must be allowed to requeue it. Either way it resumes where it stopped.
retries: 2
slurm-requeue: true
rerun-incomplete: true
