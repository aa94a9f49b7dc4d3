from seisfill.study.dataset import Dataset
from seisfill.study.job import job
from seisfill.study.ranks import best_ranks, rank_table
from seisfill.study.storage import load_table, save_table

with job(snakemake) as (inputs, outputs, params, workers):
    anchors = dict(params.fixed) or best_ranks(load_table(inputs.scan))
    save_table(outputs.ranks, rank_table(Dataset.open(inputs.survey).geometry, anchors))
    print(", ".join(f"Rank {rank} at {hertz:.1f} Hz" for hertz, rank in anchors.items()))
