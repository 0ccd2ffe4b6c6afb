"""One link of a chain: queue the next, run the simulation, and decide whether the chain goes on.

The next link is queued first, so that the chain outlives a failure of this node. A link may
therefore die before it decides. So each link, when it starts, repeats its predecessor's decision.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..backend.parallel.signals import listen_for_stop, stop_requested
from ..errors import FileError, RunError
from ..host import slurm
from ..host.disk import exists, stop_file, try_remove
from ..host.sbatch_options import as_assignments, conflicting_variables
from .journal import LinkLog, logs_beside

_MOST_WITHOUT_PROGRESS = 2  # links in a row, after which the chain ends
_POLLING_SECONDS = 0.2


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Link:
    """The process that a job script starts. It runs once in a job, and starts no MPI itself."""

    script: Path  # the job script, which is submitted again as the next link
    command: Sequence[str]  # the launcher, the program and its arguments
    output: Path
    job: str  # SLURM's name for this job
    chain: str  # the number of the chain's first job
    task: int | None  # the index in a job array
    number: int  # of this link in the chain, from 1
    most_links: int

    def run(self) -> int:
        """Do all the work of this link, and return the job's exit status."""
        log = self._log(self.number)
        if self._is_superseded():
            _say(f"Another job has taken the place of link {self.number}, so this one ends.")
            return 0
        if self._is_first_of_chain():
            try_remove(stop_file(self.output))  # it was meant for an earlier job
        if reason := self._reason_to_end(self.number - 1):
            self._end(reason, log.read().successor)
            return 0 if self._log(self.number - 1).read().is_final else 1

        _say(f"Link {self.number} of at most {self.most_links}.")
        if self.number == 1 and (conflicting := conflicting_variables(self._script_text)):
            _say(
                f"note: The next links follow the job script, not {as_assignments(conflicting)} "
                "from the environment. If you ran sbatch yourself with that setting, it applies "
                "to this first link only. To keep it, give it as an option of `parallel-neq "
                "submit`."
            )
        try_remove(log.stop_file)
        log.record("started", **self._job_and_cluster, seconds=slurm.seconds_left())
        successor = log.read().successor or self._queue_next()  # a requeued link has one
        status = self._supervise(log)
        outcome = log.read().outcome
        if not outcome:
            log.record("killed", status=status)
            _say(
                "The program was cut off before it could record an outcome; its launcher gave "
                f"status {status}. The usual causes are the job's memory limit, its time limit, "
                "or a failed node."
            )
        if reason := self._reason_to_end(self.number):
            self._end(reason, successor)
        elif not (successor or self._queue_next()):
            self._end(f"The chain ends unfinished at link {self.number}. Submit it again.", None)
        # With no recorded outcome the job has failed. As in a shell, signal n gives 128 + n.
        return outcome.get("status", (128 - status if status < 0 else status) or 1)

    @cached_property
    def _script_text(self) -> str:
        with suppress(OSError):  # sbatch reports a script that cannot be read
            return self.script.read_text(errors="replace")
        return ""

    @cached_property
    def _cluster(self) -> str | None:
        """The cluster to name to SLURM, where the chain was submitted with --clusters."""
        submission = LinkLog.of(self.output, self.chain, 0, 0).read().last("submitted")
        return submission.get("cluster") or slurm.chosen_cluster(self._script_text)

    @property
    def _job_and_cluster(self) -> dict[str, str | None]:
        """What `status` and `stop` need in order to find this job in SLURM."""
        return {"job": self.job, "cluster": self._cluster, "runs_on": slurm.this_cluster()}

    def _log(self, number: int) -> LinkLog:
        return LinkLog.of(self.output, self.chain, self.task or 0, number)

    def _is_first_of_chain(self) -> bool:
        """Whether no link of this chain has run yet, in any task of the array."""
        return self.number == 1 and all(
            log.numbers[0] != int(self.chain) for log in logs_beside(self.output)
        )

    def _is_superseded(self) -> bool:
        """Whether another job has taken this link's place, as it may after a requeue."""
        before, after = self._log(self.number - 1).read(), self._log(self.number + 1).read()
        return bool(after.events) or (self.number > 1 and before.successor not in (None, self.job))

    def _reason_to_end(self, number: int) -> str | None:
        """Why the chain ends after the link of that number. None if the chain goes on."""
        links = range(number, 0, -1)[:_MOST_WITHOUT_PROGRESS]
        recent = [self._log(earlier).read() for earlier in links]
        if recent and recent[0].is_final:
            failure = recent[0].outcome.get("message")
            return f"The chain ends on an error: {failure}" if failure else "The chain is finished."
        with suppress(FileError):  # the simulation looks for this file too
            if exists(stop_file(self.output)):
                return "The chain was asked to stop. Submit it again to continue."
        if sum(history.made_no_progress for history in recent) == _MOST_WITHOUT_PROGRESS:
            return "Two links in a row made no progress, so the chain ends. See their logs."
        return None

    def _end(self, reason: str, successor: str | None) -> None:
        """Record why the chain ends, and cancel the link that is queued next."""
        _say(reason)
        self._log(self.number).record("ended", **self._job_and_cluster, reason=reason)
        try:
            slurm.cancel_pending([successor] if successor else [], self._cluster)
        except slurm.NoAnswerError as error:
            _say(f"note: Job {successor} is not cancelled, but ends when it starts. {error}")

    def _queue_next(self) -> str | None:
        """Submit the next link, to start when this job ends. Returns its job, or None."""
        if self.number >= self.most_links:
            return None
        options = [f"--dependency=afterany:{self.job}"]
        if self.task is not None:
            options.append(f"--array={self.task}")
        if self._cluster:  # the script may allow several, but a dependency holds only within one
            options.append(f"--clusters={self._cluster}")
        arguments = str(self.script), str(self.number + 1), self.chain
        try:
            job = slurm.sbatch(*options, *arguments, script=self._script_text).job
        except RunError as error:
            _say(
                "note: The next link is not queued. If the chain ends unfinished, submit it "
                f"again. {error}"
            )
            return None
        job += "" if self.task is None else f"_{self.task}"
        self._log(self.number).record("queued", job=job)
        return job

    def _supervise(self, log: LinkLog) -> int:
        """Run the simulation, and return the launcher's exit status.

        A signal to stop is passed on to the ranks as a file, since some launchers die of it.
        """
        listen_for_stop(signal.SIGTERM)
        try:
            launcher = subprocess.Popen(
                [*self.command, f"--link-log={log.path}"],
                # Without this variable, srun would let the other ranks wait for one that died.
                env={"SLURM_KILL_BAD_EXIT": "1"} | os.environ,
                start_new_session=True,
            )
        except OSError as error:
            message = f"The launcher {self.command[0]} does not start: {error.strerror}."
            log.record("failed", status=1, message=message, may_pass=False)
            return 1
        while True:
            with suppress(subprocess.TimeoutExpired):
                return launcher.wait(_POLLING_SECONDS)
            if stop_requested.is_set():
                with suppress(OSError):
                    log.stop_file.touch()
                    stop_requested.clear()
