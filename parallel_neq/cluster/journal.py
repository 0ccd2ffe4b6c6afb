"""What the links of a chain have done: a file of JSON lines for each, beside the output.

The program itself records how it ended, since no launcher's exit status can be trusted to tell.
"""

import json
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Self

from ..errors import FileError
from ..host.disk import beside, durable_file, explained, listing

Event = dict[str, Any]
FORMAT_VERSION = 1
_ATTEMPTS = 3
_OUTCOMES = ("finished", "stopped", "failed")


def chain_folder(output: Path) -> Path:
    return beside(output, "chain")


@dataclass(frozen=True)
class Log:
    """The log of one link. Link 0 is the submission, and a chain is named after its first job."""

    path: Path

    @classmethod
    def of(cls, output: Path, chain: str, task: int, number: int) -> Self:
        return cls(chain_folder(output) / f"{chain}-{task}-{number}.jsonl")

    @property
    def place(self) -> tuple[int, ...]:
        """The link's chain, task and number."""
        return tuple(map(int, self.path.stem.split("-")))

    @property
    def stop_file(self) -> Path:
        """Stops this link, but not its chain."""
        return self.path.with_suffix(".stop")

    def record(self, event: str, **facts: Any) -> None:
        """A run is worth more than its log, so a failure only warns."""
        entry = {"event": event, "time": time.time(), "format_version": FORMAT_VERSION, **facts}
        for attempt in range(_ATTEMPTS):
            time.sleep(attempt)
            with suppress(OSError):
                self.path.parent.mkdir(exist_ok=True)
                with durable_file(self.path, "ab") as stream:
                    stream.write(f"\n{json.dumps(entry)}".encode())  # a kill may have cut the last
                return
        print(f"note: {self.path} cannot be written, so the chain may end early.", file=sys.stderr)

    def read(self) -> "ChainHistory":
        for attempt in range(_ATTEMPTS - 1):
            with suppress(FileError):
                return ChainHistory(list(self._events()))
            time.sleep(attempt + 1)
        return ChainHistory(list(self._events()))

    def _events(self) -> Iterator[Event]:
        with explained(self.path, "read"), suppress(FileNotFoundError):
            for line in self.path.read_bytes().splitlines():
                with suppress(ValueError):
                    yield json.loads(line)


@dataclass(frozen=True)
class ChainHistory:
    """The events of a link, over all the times that SLURM has started it."""

    events: list[Event]

    def every(self, name: str) -> list[Event]:
        return [event for event in self.events if event["event"] == name]

    def last(self, *names: str) -> Event:
        """The latest event with one of these names. Empty if there is none."""
        return next((event for event in reversed(self.events) if event["event"] in names), {})

    @property
    def successor(self) -> str | None:
        return self.last("queued").get("job")

    @property
    def outcome(self) -> Event:
        """The program's last word since the latest start. Empty if it runs, or was killed."""
        event = self.last("started", *_OUTCOMES)
        return event if event.get("event") in _OUTCOMES else {}

    @property
    def is_final(self) -> bool:
        """Whether another link would have nothing to do, or fail alike."""
        outcome = self.outcome
        return outcome.get("event") == "finished" or outcome.get("may_pass") is False

    @property
    def is_idle(self) -> bool:
        return not self.last("saved", "finished")


def logs_beside(output: Path) -> list[Log]:
    """The logs of an output, by chain, task and number."""
    paths = listing(chain_folder(output))
    logs = [Log(path) for path in paths if re.fullmatch(r"\d+-\d+-\d+\.jsonl", path.name)]
    return sorted(logs, key=lambda log: log.place)


def chains_beside(output: Path) -> list[dict[Log, ChainHistory]]:
    """The histories of each chain's links."""
    by_chain = groupby(logs_beside(output), lambda log: log.place[0])
    return [{log: log.read() for log in logs} for _, logs in by_chain]
