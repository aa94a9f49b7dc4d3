"""Ending a command in good order when it is told to stop."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from seisfill.files import STOP_SIGNALS

_AGAIN_SECONDS = 0.01


class Terminated(KeyboardInterrupt):
    """A signal asked the run to stop. It cleans up after itself as it does after Ctrl-C."""


def exit_status(interruption: KeyboardInterrupt) -> int:
    """Return the status by which a shell knows which signal ended the command."""
    return 128 + _signal_of(interruption)


def _signal_of(interruption: KeyboardInterrupt) -> int:
    return interruption.args[0] if isinstance(interruption, Terminated) else signal.SIGINT


@contextmanager
def signals_as_exceptions() -> Iterator[None]:
    """Raise `Terminated` for a signal that would otherwise end the process on the spot."""

    def terminate(number: int, _: object) -> None:
        raise Terminated(number)

    def repeat_if_lost(lost: Any) -> None:
        """Send a signal again if it came during a finaliser, whose exceptions Python discards."""
        if isinstance(lost.exc_value, KeyboardInterrupt):
            again = os.getpid(), _signal_of(lost.exc_value)
            threading.Timer(_AGAIN_SECONDS, os.kill, again).start()
        else:
            usual_hook(lost)

    usual_hook, sys.unraisablehook = sys.unraisablehook, repeat_if_lost
    can_handle = threading.current_thread() is threading.main_thread()
    fatal = [one for one in STOP_SIGNALS if can_handle and signal.getsignal(one) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
