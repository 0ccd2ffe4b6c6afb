"""The entry point of `parallel-neq`. Only the first rank prints; errors become exit statuses."""

import logging
import os
import sys
import time
from collections.abc import Sequence

from ..backend.parallel.launcher import launched_rank
from ..backend.parallel.signals import listen_for_stop
from ..errors import NeqError, out_of_memory
from ..notes import OnceFilter

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _show_notes(is_root: bool) -> None:
    """Print the package's log as "note: ..." on the first rank, each message once."""
    handler = logging.StreamHandler() if is_root else logging.NullHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    handler.addFilter(OnceFilter())
    logger = logging.getLogger("parallel_neq")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command in `arguments`, or else in sys.argv, and return the exit status."""
    # This comes before the slow imports. During them an unhandled SIGUSR1 would kill the process,
    # and BLAS would start a thread for each core.
    listen_for_stop()
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    from .arguments import COMPUTING, parse

    is_root = launched_rank() == 0
    _show_notes(is_root)
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments, is_root)
        if not is_root and options.command not in (*COMPUTING, "doctor"):
            return 0
        from .commands import COMMANDS

        status = COMMANDS[options.command](options)
        sys.stdout.flush()
        return status
    except NeqError as error:
        return _fail(str(error), error.exit_status, is_root)
    except BrokenPipeError:  # as after `| head`; Python's flush at exit would fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if message := out_of_memory(error):
            return _fail(message, 1, is_root)
        raise


def _fail(message: str, status: int, is_root: bool) -> int:
    if is_root:
        print(f"error: {message}", file=sys.stderr, flush=True)
    else:
        time.sleep(1)  # a launcher ends all ranks when one exits, so let the first one print
    return status
