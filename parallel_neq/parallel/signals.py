"""SIGUSR1 and SIGTERM ask for a checkpoint and a stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

stop_requested = threading.Event()


def listen_for_stop(number: int = signal.SIGUSR1) -> None:
    signal.signal(number, lambda *_: stop_requested.set())


@contextmanager
def listening(can_save: bool) -> Iterator[None]:
    """SIGTERM is only put off: it reaches its usual handler afterwards."""
    received, previous = set(), {}

    def ask(number: int, _: object) -> None:
        received.add(number)
        stop_requested.set()

    if threading.current_thread() is threading.main_thread():
        numbers = [signal.SIGUSR1, signal.SIGTERM] if can_save else [signal.SIGUSR1]
        previous = {number: signal.signal(number, ask) for number in numbers}
    try:
        yield
    finally:
        stop_requested.clear()
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if signal.SIGTERM in received:
            signal.raise_signal(signal.SIGTERM)
