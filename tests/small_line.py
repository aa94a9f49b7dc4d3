"""A line of 40 shots with two in five missing, on which the pipeline's tests run the command."""

import numpy as np
from segy_files import line
from wavefields import traces

FULL = line(40, 30, traces((40, 30)))
KEPT = [shot for shot in range(1, 41) if shot % 5 in (0, 1, 3)]
NEW = ~np.isin(FULL.fields["fldr"], KEPT)
MEAN = ("--method", "mean")


def interrupt(monkeypatch, owner, name, at):
    """Ctrl-C, once, in this call of a function. Returns the list of its calls."""
    calls, real = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == at:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls
