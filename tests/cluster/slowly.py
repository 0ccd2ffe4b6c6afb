"""The program, slowed by sleeping, so that a test has time to stop or kill it.

Each task waits a second while there is a file `slow`. With a file `blind`, the program does not
know its time limit. Each rank leaves its process number in `rank-N.pid`.
"""

import os
import sys
import time
from pathlib import Path

from parallel_neq.backend.parallel.launcher import launched_rank
from parallel_neq.cli import computing
from parallel_neq.cli.main import main
from parallel_neq.runtime.stopping import Pacer

before_task = Pacer.before_task


def slowly(*arguments):
    before_task(*arguments)
    time.sleep(Path("slow").exists())


Pacer.before_task = slowly
if Path("blind").exists():
    computing.seconds_left = lambda: None
Path(f"rank-{launched_rank()}.pid").write_text(str(os.getpid()))
sys.exit(main())
