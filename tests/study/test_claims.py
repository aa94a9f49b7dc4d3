"""Each verdict follows the evidence: made-up tables that agree with the paper, and that do not."""

import numpy as np
import pandas as pd
import pytest

from seisfill.study.claims import Evidence, claims_table


def evidence(agrees):
    def pick(if_agreeing, otherwise):
        return if_agreeing if agrees else otherwise

    hertz = np.linspace(3, 70, 9)
    rising = (hertz - 3) / 67
    scores = {
        "primal-dual": (20 + pick(2, -10) * (2 * rising - 1), pick(1, 1 + rising), 100),
        "lr-bpdn": (20, pick(2 + rising, 1), pick(300, 150)),
    }
    curve = pick(
        {5: [20, 25, 25, 25], 70: [10, 15, 25, 25]}, dict.fromkeys([5, 70], (25, 20, 9, 9))
    )
    variants = {"geometric": 20, "printed": 9, "fixed": pick(9, 20), "sx-sy": pick(0, 19)}
    decay = {"full": 0.5 ** np.arange(50), "subsampled": pick(0.9, 0.1) ** np.arange(50)}
    return Evidence(
        scores=pd.concat(
            pd.DataFrame({"method": method, "frequency": hertz, "seconds": seconds}).assign(
                snr_whole=snr, snr_removed=snr, operator_calls=calls, passes=30, rank=30
            )
            for method, (snr, seconds, calls) in scores.items()
        ),
        gather_scores=pd.DataFrame({"method": list(scores)}).assign(
            snr_whole=[45, pick(41, 39)], snr_late=[15, pick(11, 9)], late_from=2.0
        ),
        rank_scan=pd.DataFrame(
            {"method": m, "frequency": f, "rank": rank, "snr_whole": snr, "snr_removed": snr}
            for m in scores
            for f in curve
            for rank, snr in zip([10, 30, 100, 140], curve[f], strict=True)
        ),
        variants=pd.DataFrame(
            {"variant": name, "ranks": ranks, "frequency": 70, "rank": 100, "snr_removed": snr}
            for name, snr in variants.items()
            for ranks in ("chosen", "spare")
        ),
        singular_values=pd.concat(
            pd.DataFrame(
                {"sampling": name, "value": values, "matricization": "sx-rx", "frequency": 9}
            )
            for name, values in decay.items()
        ),
    )


@pytest.mark.parametrize(("agrees", "verdict"), [(True, "yes"), (False, "no")])
def test_every_claim_can_hold_and_can_fail(agrees, verdict):
    claims = claims_table(evidence(agrees))
    assert len(claims) == 15
    assert [row["claim"] for row in claims if row["holds"] != verdict] == []


def test_the_measurement_quotes_the_evidence():
    measured = {row["claim"]: row["measurement"] for row in claims_table(evidence(True))}
    assert (
        "primal-dual 1.00 s, LR-BPDN 2.50 s, a ratio of 2.5"
        in measured["Primal-dual is twice as fast"]
    )
    assert "primal-dual 15.0 dB, LR-BPDN 11.0 dB" in measured["Late arrivals survive"]
