"""The entry point: messages from one rank, and exit statuses."""

import logging
import os
import sys
import time
from collections.abc import Sequence

from ..backend.parallel.launcher import launched_rank
from ..backend.parallel.signals import listen_for_stop
from ..errors import NeqError, out_of_memory
from ..notes import Once

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _show_notes(speaks: bool) -> None:
    handler = logging.StreamHandler() if speaks else logging.NullHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    handler.addFilter(Once())
    logger = logging.getLogger("parallel_neq")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)


def main(arguments: Sequence[str] | None = None) -> int:
    # Both before the slow imports: SIGUSR1 would kill us, and BLAS would start a thread a core.
    listen_for_stop()
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    from .arguments import COMPUTING, parse

    speaks = launched_rank() == 0
    _show_notes(speaks)
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments, speaks)
        if not speaks and options.command not in (*COMPUTING, "doctor"):
            return 0
        from .commands import COMMANDS

        status = COMMANDS[options.command](options)
        sys.stdout.flush()
        return status
    except NeqError as error:
        return _fail(str(error), error.exit_status, speaks)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if message := out_of_memory(error):
            return _fail(message, 1, speaks)
        raise


def _fail(message: str, status: int, speaks: bool) -> int:
    if speaks:
        print(f"error: {message}", file=sys.stderr, flush=True)
    else:
        time.sleep(1)  # a launcher ends all ranks when one exits, so let the first speak
    return status
