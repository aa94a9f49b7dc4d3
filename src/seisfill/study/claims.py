"""The paper's claims, each beside our measurement of it and the test that decides it.

The paper states no limits, so those here are ours. The rival is always LR-BPDN as published, except
in the gathers, where our preconditioned form solves the same problem at every frequency.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Template
from scipy.special import stdtrit

from seisfill.files import atomic
from seisfill.lowrank.result import Status
from seisfill.study import FIXED_COUNTS, LR_BPDN, PRIMAL_DUAL, PUBLISHED_RIVAL
from seisfill.study.race import FINISH_DB, costs_to_reach, finishes
from seisfill.study.ranks import TIE_DB, best_ranks

HOLDS, FAILS, DEPENDS, UNTESTABLE = "holds", "does not hold", "depends", "not testable here"
_EVERY_EVENT, _LATE_EVENTS = 0.95, 0.9  # the least amplitude that counts as kept
_EQUAL_MISFIT_DB = 0.25  # which is the 3 % within which a solver has reached eta
_STEADY = 1.25  # the most that a steady time may grow over the band


class Claim(NamedTuple):
    claim: str
    section: str  # of the paper
    verdict: str
    measurement: str
    test: str


class Repeated:
    """A figure from each repeat, with the 90 % confidence interval of their mean."""

    def __init__(self, values: pd.Series) -> None:
        self.count, self.mean = len(values), values.mean()
        spread = values.std() / self.count**0.5
        self.reach = stdtrit(self.count - 1, 0.95) * spread if self.count > 1 else 0.0

    def __format__(self, form: str) -> str:
        mean = f"{self.mean:z{form}}"
        return f"{mean} ± {self.reach:{form}}" if self.count > 1 else mean

    def within(self, low: float = -np.inf, high: float = np.inf) -> str:
        """Give the verdict on a claim that the figure lies between these limits."""
        if low <= self.mean - self.reach and self.mean + self.reach <= high:
            return HOLDS
        if self.mean + self.reach < low or high < self.mean - self.reach:
            return FAILS
        return f"{UNTESTABLE}: the scatter spans the limit"


def claims_table(
    singular_values: pd.DataFrame,
    variants: pd.DataFrame,
    rank_scan: pd.DataFrame,
    histories: pd.DataFrame,
    amplitudes: pd.DataFrame | None = None,
    at_the_papers_size: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Judge every claim. The last column gives the published verdict wherever ours differs."""
    ends = finishes(histories)
    of_solves = [*_variants(variants), *_recovery(amplitudes), *_accuracy(ends), *_speed(histories)]
    # Short of eta, the methods stop by our rule and not at the solution of the paper's problem.
    short = ends.status[ends.method == PRIMAL_DUAL] == Status.ETA_NOT_REACHED
    if short.mean() > 0.5:
        reason = f"{UNTESTABLE}: eta is out of reach in {short.sum()} of {len(short)} solves"
        of_solves = [claim._replace(verdict=reason) for claim in of_solves]
    claims = [_decay(singular_values), _layouts(variants), _ranks(rank_scan), *of_solves]
    published = at_the_papers_size or {}
    differing = [_if_different(published.get(each.claim, ""), each.verdict) for each in claims]
    return pd.DataFrame(claims).assign(differs_at_the_papers_size=differing)


def save_claims_page(path: Path, claims: pd.DataFrame) -> None:
    """Write the table as HTML, since Snakemake's report only offers a CSV file for download."""
    page = Template(Path(__file__).with_suffix(".html").read_text("utf-8"), autoescape=True)
    with atomic(path) as draft:
        draft.write_text(page.render(claims=claims.itertuples()), encoding="utf-8")


def _if_different(published: str, ours: str) -> str:
    kind, our_kind = published.partition(":")[0], ours.partition(":")[0]
    return "" if kind in (our_kind, UNTESTABLE) else published


def _decay(table: pd.DataFrame) -> Claim:
    power = (table.value**2).groupby([table.matricization, table.sampling])
    needed = power.agg(lambda each: int((each.cumsum() < 0.99 * each.sum()).sum()) + 1)
    poor, good = table.matricization.unique()
    return Claim(
        f"In {good}, singular values decay fast and subsampling slows them",
        "III-A",
        _verdict(needed[good, "full"] < min(needed[good, "subsampled"], needed[poor, "full"])),
        f"99 % of the energy at {table.frequency.iloc[0]:.0f} Hz takes {needed[good, 'full']} of "
        f"them, {needed[good, 'subsampled']} when subsampled, and {needed[poor, 'full']} in {poor}",
        "The first is the fewest",
    )


def _layouts(variants: pd.DataFrame) -> Claim:
    snr = variants.groupby("variant").snr_removed.max()
    verdict, measurement = f"{UNTESTABLE}: a line has no such matrix", "None"
    if "sx-sy" in snr:
        verdict = _verdict(snr["sx-sy"] < 1)
        if verdict == HOLDS and snr["sx-rx"] < 3:
            verdict = f"{UNTESTABLE}: it fails in sx-rx too"
        measurement = (
            f"The solver's own factors score {snr['sx-sy']:z.1f} dB on the removed traces. "
            f"With the same rank and iterations in sx-rx, they score {snr['sx-rx']:z.1f} dB"
        )
    test = "Below 1 dB, where sx-rx passes 3 dB"
    return Claim("Completion fails in sx-sy", "III-A", verdict, measurement, test)


def _ranks(rank_scan: pd.DataFrame) -> Claim:
    return Claim(
        "The best ranks are 30 at 5 Hz and 100 at 70 Hz",
        "V",
        f"{UNTESTABLE}: they belong to the paper's data",
        ", ".join(f"{rank} at {hertz:.0f} Hz" for hertz, rank in best_ranks(rank_scan).items()),
        "None",
    )


def _variants(variants: pd.DataFrame) -> Iterator[Claim]:
    table = variants[~variants.variant.str.startswith("sx-")]
    snr = table.pivot(index=["seed", "frequency"], columns="variant", values="snr_removed")
    used, spare = (
        " and ".join(map(str, table["rank"][table.variant == name].unique()))
        for name in ("geometric", "spare-geometric")
    )
    loss = Repeated((snr["geometric"] - snr["spare-geometric"]).groupby("seed").max())
    yield Claim(
        "Extra rank does not overfit",
        "III",
        loss.within(high=1) if used != spare else f"{UNTESTABLE}: the rank is already full",
        f"At ranks {spare} in place of {used}, primal-dual loses {loss:.1f} dB at the worse of "
        "the two frequencies",
        "At most 1 dB",
    )
    gain, spare_gain = (
        Repeated((snr[f"{prefix}geometric"] - snr[f"{prefix}none"]).groupby("seed").mean())
        for prefix in ("", "spare-")
    )
    verdict = gain.within(low=1)
    if verdict in (HOLDS, FAILS) and (spare_gain.mean >= 1) != (verdict == HOLDS):
        verdict = f"{DEPENDS}: it {verdict} at the study's ranks, unlike with rank to spare"
    yield Claim(
        "Relaxing eta helps",
        "IV-B",
        verdict,
        f"At equal sweeps it gains {gain:.1f} dB at ranks {used}, and {spare_gain:.1f} dB at "
        f"ranks {spare}",
        "By at least 1 dB at equal sweeps",
    )


def _recovery(amplitudes: pd.DataFrame | None) -> Iterator[Claim]:
    tests = [
        ("No coherent energy is lost", _EVERY_EVENT, "In the weakest window of time"),
        ("Late arrivals are preserved", _LATE_EVENTS, "On average over the late windows"),
    ]
    for claim, limit, where in tests:
        test = f"{where}, both methods keep {100 * limit:.0f} % of the amplitude"
        if amplitudes is None:
            yield Claim(claim, "V", f"{UNTESTABLE}: no volume was reconstructed", "None", test)
            continue
        windows = amplitudes[amplitudes.late] if limit == _LATE_EVENTS else amplitudes
        by_mask = windows.groupby(["method", "seed"]).amplitude
        kept = 100 * (by_mask.mean() if limit == _LATE_EVENTS else by_mask.min())
        methods = [name for name in (PRIMAL_DUAL, PUBLISHED_RIVAL, LR_BPDN) if name in kept]
        shares = {name: Repeated(kept[name]) for name in methods}
        for share in shares.values():  # one mask's figure is as uncertain as the others show
            share.reach = share.reach or max(other.reach for other in shares.values())
        verdicts = {share.within(low=100 * limit) for share in shares.values()}
        undecided = verdicts - {HOLDS} if verdicts else {f"{UNTESTABLE}: there is no signal there"}
        each = (
            f"{name} keeps {share:.1f} % over {share.count} mask{'s' if share.count > 1 else ''}"
            for name, share in shares.items()
        )
        verdict = FAILS if FAILS in verdicts else min(undecided, default=HOLDS)
        yield Claim(claim, "V", verdict, f"{where}, {', and '.join(each)}", test)


def _accuracy(ends: pd.DataFrame) -> Iterator[Claim]:
    snr, misfit = _by_repeat(ends, "snr_whole"), _by_repeat(ends, "misfit").clip(lower=1e-12)
    lead = snr[PRIMAL_DUAL] - snr[PUBLISHED_RIVAL]
    # The rival was asked for primal-dual's final misfit. This is by how much it missed it.
    looser = 20 * np.log10(misfit[PUBLISHED_RIVAL] / misfit[PRIMAL_DUAL])
    unequal = f"{UNTESTABLE}: the two did not end at equal misfit"
    is_equal = looser.mean().abs() <= _EQUAL_MISFIT_DB
    overall = Repeated(lead.mean(axis=1))
    yield Claim(
        "The two methods reach comparable SNR",
        "VI",
        overall.within(-1, 1) if is_equal.all() else unequal,
        f"Over the band, primal-dual scores {snr[PRIMAL_DUAL].mean().mean():.1f} dB and leads by "
        f"{overall:.2f} dB",
        "Within 1 dB on whole slices, at equal misfit",
    )
    for name, end, column, sign in (("Primal-dual", "high", -1, 1), ("LR-BPDN", "low", 0, -1)):
        ahead, closer = Repeated(sign * lead.iloc[:, column]), sign * looser.iloc[:, column].mean()
        verdict = ahead.within(low=TIE_DB) if is_equal.iloc[column] else unequal
        if verdict == HOLDS and ahead.mean - closer < TIE_DB:
            verdict = f"{UNTESTABLE}: a closer fit explains the lead"
        yield Claim(
            f"{name} is better at {end} frequencies",
            "V",
            verdict,
            f"It leads by {ahead:.2f} dB at {lead.columns[column]:.0f} Hz, where the two misfits "
            f"differ by {abs(closer):.2f} dB",
            f"By over {TIE_DB} dB on whole slices, at equal misfit",
        )


def _speed(histories: pd.DataFrame) -> Iterator[Claim]:
    ends, goals = finishes(histories), costs_to_reach(histories).query(f"margin == {FINISH_DB}")
    seconds, to_goal = _by_repeat(ends, "seconds"), _by_repeat(goals, "seconds")
    calls, ranks = _by_repeat(ends, "operator_calls"), _by_repeat(ends, "rank")[PRIMAL_DUAL]

    def over_the_band(table: pd.DataFrame, rival: str, method: str) -> Repeated:
        return Repeated(table[rival].sum(axis=1) / table[method].sum(axis=1))

    to_the_end = over_the_band(seconds, PUBLISHED_RIVAL, FIXED_COUNTS)
    to_equal_snr = over_the_band(to_goal, PUBLISHED_RIVAL, PRIMAL_DUAL)
    verdicts = {to_the_end.within(low=2), to_equal_snr.within(low=2)}
    if verdicts == {HOLDS, FAILS}:
        verdicts = {f"{DEPENDS}: on where the solves are stopped"}
    fixed = ends[ends.method == FIXED_COUNTS].iloc[0]
    yield Claim(
        "Primal-dual is twice as fast",
        "V, VI",
        min(verdicts - {HOLDS}, key=lambda verdict: verdict == FAILS, default=HOLDS),
        f"Over the band, LR-BPDN takes {to_the_end:.1f} times as long as primal-dual with "
        f"{fixed.iteration:.0f} sweeps of {fixed.inner_iterations:.0f} iterations, and "
        f"{to_equal_snr:.1f} times as long to the same SNR. With our preconditioner it takes "
        f"{over_the_band(to_goal, LR_BPDN, PRIMAL_DUAL):.1f} times as long to that SNR. On our "
        "kernels an inner iteration is nearly free: dense code would apply the operator "
        f"{calls[FIXED_COUNTS].mean().mean():,.0f} times a slice for primal-dual, and "
        f"{calls[PUBLISHED_RIVAL].mean().mean():,.0f} for LR-BPDN",
        "At least twice as long, by both measures",
    )

    def growth(table: pd.DataFrame, method: str) -> Repeated:
        return Repeated(table[method].iloc[:, -1] / table[method].iloc[:, 0])

    low, high = ranks.columns[[0, -1]]
    span = (
        f"From {low:.0f} to {high:.0f} Hz, and so from rank {ranks[low].iloc[0]:.0f} to "
        f"{ranks[high].iloc[0]:.0f}, its time grows"
    )
    time = growth(seconds, FIXED_COUNTS)
    yield Claim(
        "Primal-dual's time is steady over frequency",
        "V",
        time.within(high=_STEADY),
        f"{span} {time:.1f} times with the paper's fixed counts, and "
        f"{growth(seconds, PRIMAL_DUAL):.1f} times when it stops by itself. With fixed counts only "
        "the rank adds time, so code whose operator costs alike at any rank would be steady",
        f"At most {_STEADY} times, with fixed counts",
    )
    time = growth(seconds, PUBLISHED_RIVAL)
    yield Claim(
        "LR-BPDN's time grows with frequency",
        "V",
        time.within(low=_STEADY),
        f"{span} {time:.1f} times, and its applications of the operator "
        f"{growth(calls, PUBLISHED_RIVAL):.1f} times",
        f"Over {_STEADY} times",
    )


def _by_repeat(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Lay a column out with a row for each seed, and a column for each method and frequency."""
    pivoted = table.pivot(index="seed", columns=["method", "frequency"], values=column)
    return pivoted.sort_index(axis=1).astype(float)


def _verdict(holds: bool) -> str:
    return HOLDS if holds else FAILS
