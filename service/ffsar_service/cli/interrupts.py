"""Ctrl-C and SIGTERM unwind the command, so that drafts are removed and children stopped.

A library can swallow the exception that a signal raises, as Numba's callbacks and netCDF4's bare `except` do. So the
signal is also remembered, and long work raises it again through `check`.
"""

import signal
import sys

_received: list[BaseException] = []


def install() -> None:
    def stop(number: int, _: object) -> None:
        _received.append(KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number))
        check()

    def report_unless_ours(swallowed: "sys.UnraisableHookArgs") -> None:
        if swallowed.exc_value not in _received:
            sys.__unraisablehook__(swallowed)

    sys.unraisablehook = report_unless_ours
    signal.signal(signal.SIGTERM, stop)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # A shell's background jobs ignore it.
        signal.signal(signal.SIGINT, stop)


def check() -> None:
    if _received:
        raise _received[0]
