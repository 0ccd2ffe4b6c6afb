"""SIGUSR1 asks for a checkpoint and a stop. Launchers forward it, and let the ranks live on."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

stop_requested = threading.Event()


def listen_for_stop() -> Any:
    """Returns the previous handler."""
    return signal.signal(signal.SIGUSR1, lambda *_: stop_requested.set())


@contextmanager
def listening() -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = listen_for_stop() if in_main_thread else None
    try:
        yield
    finally:
        stop_requested.clear()
        if previous is not None:
            signal.signal(signal.SIGUSR1, previous)
