"""The paper's claims, each beside our measurement of it and the test that decides it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd

from seisfill.study import PAPER_METHODS
from seisfill.study.ranks import best_ranks
from seisfill.study.storage import Row
from seisfill.study.tables import read_table

PRIMAL_DUAL, LR_BPDN = PAPER_METHODS
PAPER_RANKS = (30, 100)


class Claim(NamedTuple):
    claim: str
    measurement: str
    test: str
    holds: bool


@dataclass(frozen=True)
class Evidence:
    """The study's tables."""

    scores: pd.DataFrame
    gather_scores: pd.DataFrame
    rank_scan: pd.DataFrame
    variants: pd.DataFrame
    singular_values: pd.DataFrame

    @classmethod
    def read(cls, **paths: Path | list[Path]) -> Self:
        return cls(**{name: read_table(path) for name, path in paths.items()})

    def by_frequency(self, column: str) -> pd.DataFrame:
        """One column of the scores, with a row for each frequency and a column for each method."""
        return self.scores.pivot(index="frequency", columns="method", values=column)


def claims_table(evidence: Evidence) -> list[Row]:
    judges = (_accuracy, _speed, _steadiness, _ranks, _structure, _relaxation, _gathers)
    return [
        claim._asdict() | {"holds": "yes" if claim.holds else "no"}
        for judge in judges
        for claim in judge(evidence)
    ]


def _accuracy(evidence: Evidence) -> Iterator[Claim]:
    whole, removed = evidence.by_frequency("snr_whole"), evidence.by_frequency("snr_removed")
    lead = whole[PRIMAL_DUAL] - whole[LR_BPDN]
    yield Claim(
        "The two methods reach comparable SNR",
        f"Mean over frequency on whole slices: {_each(whole.mean())}. "
        f"On removed traces: {_each(removed.mean())}. They differ by {lead.abs().mean():.1f} dB",
        "Mean difference on whole slices within 3 dB",
        lead.abs().mean() <= 3,
    )
    low, high = _outer_thirds(lead)
    for name, end, ahead in (("Primal-dual", "high", high), ("LR-BPDN", "low", -low)):
        yield Claim(
            f"{name} is better at {end} frequencies",
            f"It is {abs(ahead.mean()):.1f} dB {'ahead' if ahead.mean() > 0 else 'behind'} "
            f"from {ahead.index[0]:.0f} to {ahead.index[-1]:.0f} Hz",
            f"Ahead on whole slices in the {end}est third of the band",
            ahead.mean() > 0,
        )


def _speed(evidence: Evidence) -> Iterator[Claim]:
    seconds, passes, calls = (
        evidence.by_frequency(column).mean() for column in ("seconds", "passes", "operator_calls")
    )
    yield Claim(
        "Primal-dual is twice as fast",
        f"Mean time a slice, on the same kernels: {_each(seconds, '{:.2f} s')}, "
        f"a ratio of {seconds[LR_BPDN] / seconds[PRIMAL_DUAL]:.1f}. "
        f"Passes over the data: {_each(passes, '{:.0f}')}",
        "LR-BPDN takes at least twice as long",
        seconds[LR_BPDN] >= 2 * seconds[PRIMAL_DUAL],
    )
    yield Claim(
        "Primal-dual is twice as fast as printed, without our kernels",
        f"Applications of the sampling operator that dense code needs for the same iterates, "
        f"a slice: {_each(calls, '{:.0f}')}",
        "LR-BPDN needs at least twice as many",
        calls[LR_BPDN] >= 2 * calls[PRIMAL_DUAL],
    )


def _steadiness(evidence: Evidence) -> Iterator[Claim]:
    def rise(column: str, method: str) -> float:
        low, high = _outer_thirds(evidence.by_frequency(column)[method])
        return high.mean() / low.mean()

    def measurement(method: str) -> str:
        return (
            f"The highest third of the band takes {rise('seconds', method):.2f} times as long as "
            f"the lowest, with {rise('passes', method):.2f} times the passes over the data "
            f"and {rise('rank', method):.2f} times the rank"
        )

    yield Claim(
        "Primal-dual's time is flat over frequency",
        measurement(PRIMAL_DUAL),
        "Within a factor of 1.25",
        1 / 1.25 <= rise("seconds", PRIMAL_DUAL) <= 1.25,
    )
    yield Claim(
        "LR-BPDN's time grows with frequency",
        measurement(LR_BPDN),
        "By more than a factor of 1.25",
        rise("seconds", LR_BPDN) > 1.25,
    )


def _ranks(evidence: Evidence) -> Iterator[Claim]:
    scan = evidence.rank_scan
    best = best_ranks(scan[scan.method == PRIMAL_DUAL].to_dict("records"))
    chosen = best[min(best)], best[max(best)]
    yield Claim(
        "The best ranks are 30 at 5 Hz and 100 at 70 Hz",
        ", ".join(f"{rank} at {frequency:.0f} Hz" for frequency, rank in best.items())
        + f", of those from {scan['rank'].min()} to {scan['rank'].max()} tried",
        "Each within a quarter of the paper's",
        all(
            abs(ours / theirs - 1) <= 0.25 for ours, theirs in zip(chosen, PAPER_RANKS, strict=True)
        ),
    )
    curves = scan.sort_values("rank").groupby(["method", "frequency"]).snr_removed
    loss = (curves.max() - curves.last()).groupby("method").max()
    yield Claim(
        "Extra rank does not overfit",
        f"Most SNR lost on removed traces from the best rank to rank {scan['rank'].max()}: "
        + _each(loss),
        "At most 0.5 dB for both",
        loss.max() <= 0.5,
    )


def _structure(evidence: Evidence) -> Iterator[Claim]:
    table = evidence.singular_values
    working = table[table.matricization == table.matricization.iloc[-1]]
    needed = working.groupby("sampling").value.agg(_values_for_most_energy)
    yield Claim(
        "Subsampling slows the decay of the singular values",
        f"99 % of the energy at {working.frequency.iloc[0]:.0f} Hz takes {needed['full']} of them "
        f"when full and {needed['subsampled']} when subsampled",
        "More when subsampled, in the matricization that is solved",
        needed["subsampled"] > needed["full"],
    )
    snr = _variants(evidence, "chosen")
    if "sx-sy" in snr:
        yield Claim(
            "The (sx, sy) matricization fails",
            f"On removed traces: {_across(snr['sx-sy'])}. "
            f"With (sx, rx): {_across(snr['geometric'])}",
            "Below 1 dB, where (sx, rx) is above",
            snr["sx-sy"].max() < 1 < snr["geometric"].max(),
        )


def _relaxation(evidence: Evidence) -> Iterator[Claim]:
    spare = evidence.variants[evidence.variants.ranks == "spare"]["rank"].iloc[0]
    for ranks, where in (("chosen", "at the chosen ranks"), ("spare", f"at rank {spare}")):
        snr = _variants(evidence, ranks)
        yield Claim(
            f"Relaxing eta helps, {where}",
            f"On removed traces, geometric schedule: {_across(snr['geometric'])}. "
            f"Printed schedule: {_across(snr['printed'])}. No relaxation: {_across(snr['fixed'])}",
            "Geometric beats no relaxation by 1 dB on average",
            (snr["geometric"] - snr["fixed"]).mean() >= 1,
        )


def _gathers(evidence: Evidence) -> Iterator[Claim]:
    scores = evidence.gather_scores.set_index("method")
    yield Claim(
        "Late arrivals survive",
        f"On removed traces after {scores.late_from.iloc[0]:.2f} s: {_each(scores.snr_late)}",
        "At least 10 dB for both",
        scores.snr_late.min() >= 10,
    )
    yield Claim(
        "Residuals amplified 100 times show no loss of coherent energy",
        "RMS of the amplified residual over that of the gathers: "
        + _each(100 * 10 ** (-scores.snr_whole / 20), "{:.1f}"),
        "At most 1 for both",
        scores.snr_whole.min() >= 40,
    )


def _variants(evidence: Evidence, ranks: str) -> pd.DataFrame:
    table = evidence.variants[evidence.variants.ranks == ranks]
    return table.pivot(index="frequency", columns="variant", values="snr_removed")


def _values_for_most_energy(values: pd.Series) -> int:
    share = (values**2).cumsum() / (values**2).sum()
    return int((share < 0.99).sum()) + 1


def _outer_thirds(series: pd.Series) -> tuple[pd.Series, pd.Series]:
    third = max(len(series) // 3, 1)
    return series.iloc[:third], series.iloc[-third:]


def _each(by_method: pd.Series, form: str = "{:z.1f} dB") -> str:
    return f"primal-dual {form}, LR-BPDN {form}".format(by_method[PRIMAL_DUAL], by_method[LR_BPDN])


def _across(by_frequency: pd.Series) -> str:
    return ", ".join(f"{snr:z.1f} dB at {hertz:.0f} Hz" for hertz, snr in by_frequency.items())
