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
# A job that runs out of time or is pre-empted resumes at the frequency where it stopped.
retries: 2
rerun-incomplete: true
