from seisfill.study.job import job
from seisfill.study.storage import save_rows
from seisfill.study.tables import compare_methods, method_means

with job(snakemake) as (inputs, outputs, params, workers):
    rows = compare_methods(inputs.scores, inputs.further)
    save_rows(outputs.comparison, rows)
    save_rows(outputs.means, method_means(rows))
