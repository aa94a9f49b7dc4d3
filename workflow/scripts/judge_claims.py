from seisfill.study.claims import claims_table, save_claims_page
from seisfill.study.job import job
from seisfill.study.storage import load_table, save_table

with job(snakemake) as (inputs, outputs, params, workers):
    tables = {name: load_table(paths) for name, paths in vars(inputs).items() if paths}
    claims = claims_table(**tables, at_the_papers_size=params.published)
    save_table(outputs.table, claims)
    save_claims_page(outputs.page, claims)
    for claim in claims.itertuples():
        print(f"{claim.claim}: {claim.verdict}. {claim.measurement}.")
