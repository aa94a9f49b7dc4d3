from seisfill.study.claims import Evidence, claims_table
from seisfill.study.job import job
from seisfill.study.storage import save_rows

with job(snakemake) as (inputs, outputs, params, workers):
    save_rows(outputs.claims, claims_table(Evidence.read(**inputs.by_name())))
