"""Each verdict follows the evidence: made-up tables that agree with the paper, and that do not."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from seisfill.study.assembly import coherent_energy
from seisfill.study.claims import Repeated, claims_table
from seisfill.study.race import FRUGAL, costs_to_reach

METHODS, SEEDS, HERTZ = ("primal-dual", "lr-bpdn"), (0, 1, 2), (14, 59)


def history(method, seed, frequency, snr, seconds, passes, calls=9000):
    """SNR and the costs all grow in proportion, over ten steps."""
    share = np.arange(1, 11) / 10
    labels = {"method": method, "seed": seed, "frequency": frequency, "inner_iterations": None}
    costs = {"seconds": seconds * share, "passes": passes * share, "operator_calls": calls * share}
    return pd.DataFrame(labels | costs | {"snr_whole": snr * share, "snr_removed": snr * share})


def evidence(agrees):
    def pick(if_agreeing, otherwise):
        return if_agreeing if agrees else otherwise

    finals = {  # SNR, seconds and passes
        ("primal-dual", 14): (pick(19, 20), 1, 30),
        ("primal-dual", 59): (pick(21, 16), 1, pick(30, 60)),
        ("lr-bpdn", 14): (20, pick(3, 1), 100),
        ("lr-bpdn", 59): (20, pick(3, 1), pick(200, 100)),
    }
    variants = {"geometric": 20, "printed": 9, "none": 20, "spare": pick(20, 17)}
    variants |= {"sx-sy": pick(0, 19), "none-cut-short": pick(9, 20)}
    decay = {"full": 0.5, "subsampled": pick(0.9, 0.1)}
    return dict(  # noqa: C408
        scores=pd.DataFrame({"method": METHODS, "snr_whole": 20, "status": "converged"}),
        gather_scores=pd.DataFrame({"method": METHODS, "snr_late": 15, "late_from": 2.0}).assign(
            coherent_loss=[0, pick(0.009, 0.011)], coherent_loss_late=[pick(0.09, 0.11), 0]
        ),
        rank_scan=pd.DataFrame(
            {"method": "primal-dual", "frequency": [5, 70], "rank": [30, 100], "snr_whole": 20}
        ),
        variants=pd.DataFrame(
            {"variant": name, "seed": seed, "frequency": hertz, "snr_removed": snr}
            | {"rank": 100 if name == "spare" else 30, "steps": 19}
            for (name, snr), seed, hertz in product(variants.items(), SEEDS, HERTZ)
        ),
        singular_values=pd.concat(
            pd.DataFrame({"value": (0.95 if layout == "sx-sy" else rate) ** np.arange(50)}).assign(
                matricization=layout, sampling=name, frequency=9
            )
            for layout, (name, rate) in product(("sx-sy", "sx-rx"), decay.items())
        ),
        histories=pd.concat(
            [history(method, n, f, *final) for (method, f), final in finals.items() for n in SEEDS],
            ignore_index=True,
        ),
    )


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


def test_costs_are_compared_at_the_same_snr():
    histories = [history("primal-dual", 0, 9, 20, 2, 30), history("lr-bpdn", 0, 9, 40, 10, 500)]
    costs = costs_to_reach(pd.concat(histories)).set_index(["margin", "method"])
    assert costs.seconds[0.5].to_dict() == pytest.approx({"primal-dual": 1.95, "lr-bpdn": 4.875})
    assert costs.passes[10].to_dict() == pytest.approx({"primal-dual": 15, "lr-bpdn": 125})


def test_dense_operations_are_counted_at_the_fewest_inner_iterations():
    made_up = evidence(True)
    frugal = [history(FRUGAL, 0, hertz, 20, 1, 30, calls=2000) for hertz in HERTZ]
    claims = claims_table(**made_up | {"histories": pd.concat([made_up["histories"], *frugal])})
    (speed,) = claims.measurement[claims.claim.str.contains("twice")]
    assert "1900 for primal-dual at its fewest" in speed


def test_a_weakened_event_is_coherent_loss_and_noise_as_strong_is_not():
    rng = np.random.default_rng(0)
    x, y, time = np.ogrid[:20, :20, :200]
    truth, removed = np.sin(0.6 * time - 0.3 * x + 0.2 * y)[None], rng.random((1, 20, 20)) < 0.8
    weakened, noisy = 0.7 * truth, truth + 0.3 * truth.std() * rng.standard_normal(truth.shape)
    lost, events = coherent_energy(truth, weakened, removed, 0.004)
    assert lost.sum() / events.sum() == pytest.approx(0.09)
    assert coherent_energy(truth, noisy, removed, 0.004)[0].sum() / events.sum() < 0.001
