"""The logs of a chain: for each link, a file of JSON lines in the folder OUTPUT.chain.

Each line is an event. `submit` records "submitted". A link records "started", "queued" (its
successor), "killed" and "ended" (the chain). The simulation itself records "saved", and how it
ended: "finished", "stopped" or "failed". No launcher's exit status can be trusted to tell that.
"""

import json
import re
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Self

from ..errors import FileError
from ..host.disk import as_file_error, beside, durable_file, listing

Event = dict[str, Any]
FORMAT_VERSION = 1
_ATTEMPTS = 3
_OUTCOMES = ("finished", "stopped", "failed")


def chain_folder(output: Path) -> Path:
    """The folder that holds the logs of all chains on `output`."""
    return beside(output, "chain")


@dataclass(frozen=True)
class LinkLog:
    """The log of one link. Link 0 is the submission, and a chain is named after its first job."""

    path: Path

    @classmethod
    def of(cls, output: Path, chain: str, task: int, number: int) -> Self:
        """The log of link `number` in a task of an array. Without an array, `task` is 0."""
        return cls(chain_folder(output) / f"{chain}-{task}-{number}.jsonl")

    @property
    def numbers(self) -> tuple[int, ...]:
        """The link's chain, its task in the array, and its number in the chain."""
        return tuple(map(int, self.path.stem.split("-")))

    @property
    def stop_file(self) -> Path:
        """The file that asks this link to stop at a checkpoint. The chain goes on."""
        return self.path.with_suffix(".stop")

    def record(self, event: str, **facts: Any) -> None:
        """Append an event. A failure only warns, since the run is worth more than its log."""
        entry = {"event": event, "time": time.time(), "format_version": FORMAT_VERSION, **facts}
        for attempt in range(_ATTEMPTS):
            time.sleep(attempt)
            with suppress(OSError):
                self.path.parent.mkdir(exist_ok=True)
                with durable_file(self.path, "ab") as stream:
                    # The line break comes first, since a kill may have cut the last line short.
                    stream.write(f"\n{json.dumps(entry)}".encode())
                return
        print(
            f"note: {self.path} cannot be written, so the chain of jobs may end early. Check the "
            "disk's space and quota, and submit again if it does.",
            file=sys.stderr,
        )

    def read(self) -> "LinkHistory":
        """The events so far. A failure of the file system is tried again before it is raised."""
        for attempt in range(_ATTEMPTS - 1):
            with suppress(FileError):
                return self._read_once()
            time.sleep(attempt + 1)
        return self._read_once()

    def _read_once(self) -> "LinkHistory":
        events = []
        with as_file_error(self.path, "read"), suppress(FileNotFoundError):
            for line in self.path.read_bytes().splitlines():
                with suppress(ValueError):  # a line that a kill has cut short
                    events.append(json.loads(line))
        return LinkHistory(events)


@dataclass(frozen=True)
class LinkHistory:
    """The events of a link, over all the times that SLURM has started it."""

    events: list[Event]

    def count(self, name: str) -> int:
        """The number of events with this name."""
        return sum(event["event"] == name for event in self.events)

    def last(self, *names: str) -> Event:
        """The latest event with one of these names. Empty if there is none."""
        return next((event for event in reversed(self.events) if event["event"] in names), {})

    @property
    def successor(self) -> str | None:
        """The job that this link has queued as the next one."""
        return self.last("queued").get("job")

    @property
    def outcome(self) -> Event:
        """How the simulation ended after the latest start. Empty if it runs, or was killed."""
        event = self.last("started", *_OUTCOMES)
        return event if event.get("event") in _OUTCOMES else {}

    @property
    def is_final(self) -> bool:
        """Whether another link would have nothing to do, or would fail in the same way."""
        outcome = self.outcome
        return outcome.get("event") == "finished" or outcome.get("may_pass") is False

    @property
    def made_no_progress(self) -> bool:
        """Whether the link has neither written a checkpoint nor finished."""
        return not self.last("saved", "finished")


def logs_beside(output: Path) -> list[LinkLog]:
    """The logs of an output, by chain, task and number."""
    paths = listing(chain_folder(output))
    logs = [LinkLog(path) for path in paths if re.fullmatch(r"\d+-\d+-\d+\.jsonl", path.name)]
    return sorted(logs, key=lambda log: log.numbers)


def chains_beside(output: Path) -> list[dict[LinkLog, LinkHistory]]:
    """For each chain on `output`, the history of each of its links."""
    by_chain = groupby(logs_beside(output), lambda log: log.numbers[0])
    return [{log: log.read() for log in logs} for _, logs in by_chain]
