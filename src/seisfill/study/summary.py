"""What a run says when it ends: its verdicts, and where its figures are."""

from collections.abc import Sequence
from pathlib import Path

from seisfill.files import atomic
from seisfill.study.storage import load_table


def save_summary(path: Path, folder: str, claims: Path | None, others: Sequence[str]) -> None:
    """Write the summary of the study in `folder`. A parameter study has no `claims`.

    `others` are the files there that are not this study's.
    """
    lines = []
    if claims:
        table = load_table(claims).fillna("")
        lines += ["The paper's claims:"]
        for row in table.itertuples():
            lines.append(f"  {row.claim}: {row.verdict}")
            if row.differs_at_the_papers_size:
                lines.append(f"      at the paper's size: {row.differs_at_the_papers_size}")
        lines += ["", f"Their measurements are in {folder}/tables/claims.html."]
    lines.append(f"The figures are in {folder}/figures/, and the tables in {folder}/tables/.")
    if others:
        lines += ["", "These files there are not from this config, and were left as they were:"]
        lines += [f"  {name}" for name in others]
    with atomic(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
