"""Each verdict follows the evidence: made-up tables that agree with the paper, and that do not."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from seisfill.study.claims import Repeated, claims_table
from seisfill.study.race import costs_to_reach

SEEDS, HERTZ = (0, 1, 2), (14, 59)
RIVAL = "lr-bpdn-published"


def history(method, seed, frequency, snr, seconds, passes=30):
    """Make ten steps over which SNR and the costs all grow in proportion."""
    share = np.arange(1, 11) / 10
    labels = {"method": method, "seed": seed, "frequency": frequency, "inner_iterations": 100}
    labels |= {"rank": frequency, "iteration": 10 * share, "misfit": 0.03, "status": "converged"}
    costs = {"seconds": seconds * share, "passes": passes * share, "operator_calls": 900 * share}
    return pd.DataFrame(labels | costs | {"snr_whole": snr * share, "snr": snr * share})


def evidence(agrees):
    def pick(if_agreeing, otherwise):
        return if_agreeing if agrees else otherwise

    finals = {  # SNR and seconds
        ("primal-dual", 14): (pick(19, 20), 1),
        ("primal-dual", 59): (pick(21, 16), pick(1, 2)),
        (RIVAL, 14): (20, pick(3, 1)),
        (RIVAL, 59): (20, pick(6, 1)),
    }
    for hertz in HERTZ:
        finals["primal-dual-fixed", hertz] = finals["primal-dual", hertz]
        finals["lr-bpdn", hertz] = (20, 1)
    variants = {"geometric": 20, "none": pick(9, 20), "sx-sy": pick(0, 19), "sx-rx": 20}
    variants |= {"spare-geometric": pick(20, 17), "spare-none": pick(9, 17)}
    decay = {"full": 0.5, "subsampled": pick(0.9, 0.1)}
    windows = [(False, 0.99), (True, pick(0.97, 0.9)), (True, pick(0.96, 0.8))]
    return {
        "amplitudes": pd.DataFrame(
            {"method": method, "seed": seed, "late": late, "amplitude": amplitude}
            for method, seed in [*product(["primal-dual"], SEEDS), ("lr-bpdn", 0)]
            for late, amplitude in windows
        ),
        "rank_scan": pd.DataFrame({"frequency": [5, 70], "rank": [30, 100]}).assign(
            method="primal-dual", snr_whole=20, status="converged"
        ),
        "variants": pd.DataFrame(
            {"variant": name, "seed": seed, "frequency": hertz, "snr_removed": snr}
            | {"rank": 60 if "spare" in name else 30}
            for (name, snr), seed, hertz in product(variants.items(), SEEDS, HERTZ)
        ),
        "singular_values": pd.concat(
            pd.DataFrame({"value": (0.95 if layout == "sx-sy" else rate) ** np.arange(50)}).assign(
                matricization=layout, sampling=name, frequency=9
            )
            for layout, (name, rate) in product(("sx-sy", "sx-rx"), decay.items())
        ),
        "histories": pd.concat(
            [history(method, n, f, *final) for (method, f), final in finals.items() for n in SEEDS],
            ignore_index=True,
        ),
    }


def verdict_on(words, tables):
    claims = claims_table(**tables)
    (verdict,) = claims.verdict[claims.claim.str.contains(words)]
    return verdict


@pytest.mark.parametrize(("agrees", "verdict"), [(True, "holds"), (False, "does not hold")])
def test_every_claim_but_the_best_ranks_can_hold_and_can_fail(agrees, verdict):
    claims = claims_table(**evidence(agrees)).to_dict("records")
    assert len(claims) == 13
    (other,) = [row for row in claims if row["verdict"] != verdict]
    assert other["claim"].startswith("The best ranks")
    assert other["verdict"].startswith("not testable here: ")


def test_a_difference_within_its_scatter_decides_nothing():
    leads = Repeated(pd.Series([0.1, 0.5, 0.9]))
    assert f"{leads:.2f}" == "0.50 ± 0.67"  # Student's t is 2.920 at two degrees of freedom
    verdicts = [leads.within(low=limit).split(":")[0] for limit in (-0.2, 0.1, 1.2)]
    assert verdicts == ["holds", "not testable here", "does not hold"]


def test_costs_are_compared_at_the_same_snr_and_are_empty_for_a_solve_that_falls_short():
    solves = [("primal-dual", 20, 2, 30), (RIVAL, 40, 10, 500), ("mine", 15, 1, 30)]
    histories = pd.concat(history(method, 0, 9, *final) for method, *final in solves)
    costs = costs_to_reach(histories).set_index(["margin", "method"])
    expected = {"primal-dual": 1.95, RIVAL: 4.875, "mine": np.nan}
    assert costs.seconds[0.5].to_dict() == pytest.approx(expected, nan_ok=True)
    assert costs.passes[10].to_dict() == pytest.approx({"primal-dual": 15, RIVAL: 125, "mine": 20})


def test_snrs_are_not_compared_at_unequal_misfit():
    tables = evidence(True)
    tables["histories"].loc[lambda steps: steps.method == RIVAL, "misfit"] = 0.04
    assert verdict_on("better at high", tables).endswith("did not end at equal misfit")


def test_a_gain_that_spare_rank_undoes_is_said_to_depend_on_the_rank():
    tables = evidence(True)
    tables["variants"].loc[lambda rows: rows.variant == "spare-none", "snr_removed"] = 20
    assert verdict_on("Relaxing", tables).startswith("depends: it holds at the study's ranks")


def test_a_lead_that_only_the_rivals_slow_stopping_gives_is_said_to_depend_on_that():
    tables = evidence(True)
    steps = tables["histories"]
    steps.loc[steps.method == RIVAL, "snr"] = 20  # it is there at its first step, and runs on
    assert verdict_on("twice", tables) == "depends: on where the solves are stopped"


def test_solves_that_cannot_reach_eta_give_no_verdict():
    tables = evidence(False)
    tables["histories"]["status"] = "eta-not-reached"
    verdicts = claims_table(**tables).verdict
    assert verdicts[3:].str.startswith("not testable here: eta is out of reach in 6 of 6").all()


def test_the_table_says_where_the_papers_size_gives_another_verdict():
    published = {"Relaxing eta helps": "holds", "Extra rank does not overfit": "does not hold"}
    published["Late arrivals are preserved"] = "not testable here: no volume was reconstructed"
    claims = claims_table(**evidence(True), at_the_papers_size=published).set_index("claim")
    differing = claims.differs_at_the_papers_size
    assert differing[differing != ""].to_dict() == {"Extra rank does not overfit": "does not hold"}
