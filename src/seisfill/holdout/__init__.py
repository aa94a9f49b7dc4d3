"""The one way to hold recorded traces out.

- `blind_traces` are kept from every fit and choice, and give the verdict.
- `plan_trials` digs gaps like the wanted ones around some of those, to test a model in.
- `Seen` finds blind traces for a model that was fitted earlier.
- `hold_out` and `lone_traces` hide other traces, for an estimator's own choices.

All of them see positions and a seed, never samples.
"""

from seisfill.holdout.hiding import blind_traces, lone_traces
from seisfill.holdout.seen import Seen
from seisfill.holdout.trials import HoldOut, TrialPlan, hold_out, plan_trials

__all__ = ["HoldOut", "Seen", "TrialPlan", "blind_traces", "hold_out", "lone_traces", "plan_trials"]
