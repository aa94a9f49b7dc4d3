"""Ending a command in good order when it is told to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Slurm and `timeout` send SIGTERM, and a terminal that is closed sends SIGHUP.
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """A signal asked the run to stop. It cleans up after itself as it does after Ctrl-C."""


def exit_status(interruption: KeyboardInterrupt) -> int:
    """Return the status by which a shell knows which signal ended the command."""
    return 128 + (interruption.args[0] if isinstance(interruption, Terminated) else signal.SIGINT)


@contextmanager
def signals_as_exceptions() -> Iterator[None]:
    """Raise `Terminated` for a signal that would otherwise end the process on the spot."""

    def terminate(number: int, _: object) -> None:
        raise Terminated(number)

    can_handle = threading.current_thread() is threading.main_thread()
    fatal = [one for one in _SIGNALS if can_handle and signal.getsignal(one) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
