"""The audit: python -m tests.audit [FIRST_SEED [COUNT]]"""

import logging
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from .checks import ALLOWED, UNRESOLVED, check

if __name__ == "__main__":
    first, count = [*map(int, sys.argv[1:]), *(0, 320)[len(sys.argv) - 1 :]]
    verdicts = []
    with ProcessPoolExecutor(None, get_context("spawn"), logging.disable) as pool:
        for verdict in filter(None, pool.map(check, range(first, first + count))):
            verdicts.append(verdict)
            print("    " if verdict.is_close else "OFF ", verdict, flush=True)
    far = [verdict for verdict in verdicts if not verdict.is_close]
    silent = [verdict.seed for verdict in far if not verdict.notes]
    print(
        f"\n{len(verdicts) - len(far)} of {len(verdicts)} are within {ALLOWED} times the tolerance."
    )
    print(f"The solver failed on {count - len(verdicts)}. Off with no note: {silent or 'none'}.")
    doubted = [v.errors[UNRESOLVED] > ALLOWED for v in verdicts if UNRESOLVED in v.errors]
    print(f"{len(doubted)} temperatures are noted as unresolved; {sum(doubted)} of them are off.")
    sys.exit(bool(silent) or len(far) > 0.01 * len(verdicts))
