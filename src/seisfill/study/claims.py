"""The paper's claims, each beside our measurement of it and the test that decides it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from jinja2 import Template
from scipy.special import stdtrit

from seisfill.files import atomic
from seisfill.study import LR_BPDN, PRIMAL_DUAL
from seisfill.study.race import FINISH_DB, FRUGAL, costs_to_reach, finishes
from seisfill.study.ranks import TIE_DB, best_ranks

HOLDS, FAILS, UNTESTABLE = "holds", "does not hold", "not testable here"
_COLUMNS = ("claim", "section", "verdict", "measurement", "test")
Claims = Iterator[tuple[str, str, str, str, str]]


class Repeated:
    """A figure from each repeat, with the 90 % confidence interval of their mean."""

    def __init__(self, values: pd.Series) -> None:
        count, self.mean = len(values), values.mean()
        self.reach = stdtrit(count - 1, 0.95) * values.std() / count**0.5

    def __format__(self, form: str) -> str:
        return f"{self.mean:z{form}} ± {self.reach:{form}}"

    def within(self, low: float = -np.inf, high: float = np.inf) -> str:
        if low <= self.mean - self.reach and self.mean + self.reach <= high:
            return HOLDS
        if self.mean + self.reach < low or high < self.mean - self.reach:
            return FAILS
        return f"{UNTESTABLE}: the scatter spans the limit"


def claims_table(**tables: pd.DataFrame) -> pd.DataFrame:
    claims = [
        *_structure(tables["singular_values"]),
        *_variants(tables["variants"]),
        *_recovery(tables["rank_scan"], tables["gather_scores"].set_index("method")),
        *_accuracy(tables["histories"], tables["scores"]),
        *_speed(tables["histories"]),
    ]
    return pd.DataFrame(claims, columns=_COLUMNS)


def save_claims_page(path: Path, claims: pd.DataFrame) -> None:
    """The report shows HTML, but only offers CSV for download."""
    page = Template(Path(__file__).with_suffix(".html").read_text("utf-8"), autoescape=True)
    with atomic(path) as draft:
        draft.write_text(page.render(claims=claims.itertuples()), encoding="utf-8")


def _structure(table: pd.DataFrame) -> Claims:
    power = (table.value**2).groupby([table.matricization, table.sampling])
    needed = power.agg(lambda each: int((each.cumsum() < 0.99 * each.sum()).sum()) + 1)
    poor, good = table.matricization.unique()
    yield (
        f"In {good}, singular values decay fast and subsampling slows them",
        "III-A",
        _verdict(needed[good, "full"] < min(needed[good, "subsampled"], needed[poor, "full"])),
        f"99 % of the energy at {table.frequency.iloc[0]:.0f} Hz takes {needed[good, 'full']} of "
        f"them, {needed[good, 'subsampled']} when subsampled, and {needed[poor, 'full']} in {poor}",
        "The first is the fewest",
    )


def _variants(variants: pd.DataFrame) -> Claims:
    tried = variants.query("variant == 'sx-sy'").snr_removed
    yield (
        "Completion fails in sx-sy",
        "III-A",
        _verdict(tried.max() < 1) if len(tried) else f"{UNTESTABLE}: a line has no such matrix",
        f"{tried.max():z.1f} dB" if len(tried) else "None",
        "Below 1 dB",
    )
    table = variants.query("variant != 'sx-sy'")
    snr = table.pivot(index=["seed", "frequency"], columns="variant", values="snr_removed")
    ranks = table.groupby("variant")["rank"].min()
    loss = Repeated((snr.geometric - snr.spare).groupby("seed").max())
    yield (
        "Extra rank does not overfit",
        "III",
        loss.within(high=1)
        if ranks.spare > ranks.geometric
        else f"{UNTESTABLE}: no higher rank is a candidate",
        f"At rank {ranks.spare}, primal-dual loses {loss:.1f} dB at the worse frequency",
        "At most 1 dB",
    )
    snr, steps = snr.groupby("seed").mean(), table.groupby("variant").steps.mean()
    gain = Repeated(snr.geometric - snr["none-cut-short"])
    converged = (
        f"{name} {snr[name].mean():z.1f} dB in {steps[name]:.0f} sweeps"
        for name in ("geometric", "printed", "none")
    )
    yield (
        "Relaxing eta helps",
        "IV-B",
        gain.within(low=TIE_DB),
        f"At equal sweeps it gains {gain:.1f} dB. Run to the end: {', '.join(converged)}",
        f"By over {TIE_DB} dB at equal sweeps",
    )


def _recovery(rank_scan: pd.DataFrame, scores: pd.DataFrame) -> Claims:
    yield (
        "The best ranks are 30 at 5 Hz and 100 at 70 Hz",
        "V",
        f"{UNTESTABLE}: they belong to the paper's data",
        ", ".join(f"{rank} at {hertz:.0f} Hz" for hertz, rank in best_ranks(rank_scan).items()),
        "None",
    )
    yield (
        "No coherent energy is lost",
        "V",
        _verdict(scores.coherent_loss.max() <= 0.01),
        "Share of the events' energy left in the residual, with the figures' gain: "
        + _each(100 * scores.coherent_loss, "{:.2f} %"),
        "At most 1 % for both",
    )
    yield (
        "Late arrivals are preserved",
        "V",
        _verdict(scores.coherent_loss_late.max() <= 0.1),
        f"The same after {scores.late_from.iloc[0]:.2f} s: "
        f"{_each(100 * scores.coherent_loss_late, '{:.1f} %')}. "
        f"SNR there: {_each(scores.snr_late)}",
        "At most 10 % for both",
    )


def _accuracy(histories: pd.DataFrame, scores: pd.DataFrame) -> Claims:
    snr = _by_repeat(finishes(histories), "snr_whole")
    lead, methods = snr[PRIMAL_DUAL] - snr[LR_BPDN], scores.groupby("method")
    difference = Repeated(lead.mean(axis=1))
    short = methods.status.agg(lambda status: (status == "eta-not-reached").sum())
    yield (
        "The two methods reach comparable SNR",
        "VI",
        difference.within(-1, 1),
        f"Primal-dual leads by {difference:.2f} dB. Mean over the band: "
        f"{_each(methods.snr_whole.mean())}. Slices short of eta: {_each(short, '{}')}",
        "Within 1 dB on whole slices",
    )
    for name, end, column, sign in (("Primal-dual", "high", -1, 1), ("LR-BPDN", "low", 0, -1)):
        ahead = Repeated(sign * lead.iloc[:, column])
        yield (
            f"{name} is better at {end} frequencies",
            "V",
            ahead.within(low=TIE_DB),
            f"It leads by {ahead:.2f} dB at {lead.columns[column]:.0f} Hz",
            f"By over {TIE_DB} dB on whole slices",
        )


def _speed(histories: pd.DataFrame) -> Claims:
    costs = costs_to_reach(histories).query(f"margin == {FINISH_DB}")
    seconds = _by_repeat(costs, "seconds")
    ratio = Repeated(seconds[LR_BPDN].sum(axis=1) / seconds[PRIMAL_DUAL].sum(axis=1))
    # No fixed count of inner iterations need beat the default, which adapts it.
    first = costs[costs.seed == costs.seed.min()].replace({"method": {FRUGAL: PRIMAL_DUAL}})
    calls = first.groupby(["method", "frequency"]).operator_calls.min().groupby("method").mean()
    yield (
        "Primal-dual is twice as fast",
        "V, VI",
        ratio.within(low=2),
        f"To the same SNR on the same kernels, LR-BPDN takes {ratio:.1f} times as long. Dense code "
        f"would apply the operator {calls[LR_BPDN]:.0f} times for LR-BPDN and "
        f"{calls[PRIMAL_DUAL]:.0f} for primal-dual at its fewest inner iterations",
        "At least twice as long",
    )
    # The paper's flat times, at ranks from 30 to 100, show that its passes cost alike at any rank.
    passes, seconds = (_by_repeat(finishes(histories), c) for c in ("passes", "seconds"))
    for claim, method, limits, test in (
        ("Primal-dual's cost is steady over frequency", PRIMAL_DUAL, (0, 1.25), "At most"),
        ("LR-BPDN's cost grows with frequency", LR_BPDN, (1.25, np.inf), "Over"),
    ):
        work, time = (
            Repeated(t[method].iloc[:, -1] / t[method].iloc[:, 0]) for t in (passes, seconds)
        )
        yield (
            claim,
            "V",
            work.within(*limits),
            f"The high frequency takes {work:.2f} times the low one's passes over the data, and "
            f"at its higher rank {time:.1f} times the time",
            f"{test} 1.25 times the passes",
        )


def _by_repeat(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.pivot(index="seed", columns=["method", "frequency"], values=column)


def _verdict(holds: bool) -> str:
    return HOLDS if holds else FAILS


def _each(by_method: pd.Series, form: str = "{:z.1f} dB") -> str:
    return f"primal-dual {form}, LR-BPDN {form}".format(by_method[PRIMAL_DUAL], by_method[LR_BPDN])
