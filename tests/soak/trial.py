"""One run of one workload: where it happens, and what cgc said about it."""
import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from scripts.harness.process import Command, Failure, run

TIME_LIMIT_SECONDS = 600


@dataclass
class Statistics:
    """Summed over a trial's processes."""
    collections: int = 0
    reclaimed_bytes: int = 0
    hidden_blocks: int = 0
    skip_reasons: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Statistics") -> None:
        self.collections += other.collections
        self.reclaimed_bytes += other.reclaimed_bytes
        self.hidden_blocks += other.hidden_blocks
        self.skip_reasons += other.skip_reasons

    def __str__(self) -> str:
        text = f"{self.collections} collections, {self.reclaimed_bytes / 2**20:.1f} MiB reclaimed"
        for reason, count in self.skip_reasons.most_common():
            text += f", {count} skipped ({reason})"
        return text


class Trial:
    def __init__(self, folder: Path, library: Path, options: str | None):
        """Without `options`, programs keep their own allocator."""
        self.folder = folder
        self.records = folder / "cgc"
        self.records.mkdir(parents=True)
        self.records.chmod(0o1777)  # some programs change user before they exit
        self.variables = [f"TMPDIR={folder}"]
        if options is not None:
            self.variables += [
                f"LD_PRELOAD={library}",
                f"CGC_OPTIONS={options},stats={self.records}/%p.json,output={self.records}/%p.txt",
            ]

    def preloaded(self, command: Command) -> Command:
        # A soak started in the background would otherwise pass on an ignored SIGINT.
        return ["env", "--default-signal", *self.variables, *command]

    def run(self, *command: str | Path, seconds: float = TIME_LIMIT_SECONDS) -> str:
        return run(self.preloaded(command), seconds, self.folder)

    def statistics(self) -> Statistics:
        total = Statistics()
        for path in self.records.glob("*.json"):
            if path.stat().st_size == 0:
                continue  # the process was killed as it exited
            try:
                one = json.loads(path.read_text())
            except ValueError as error:
                raise Failure(f"{path}: {error}") from None
            total.add(Statistics(one["collections"], one["reclaimed_bytes"], one["hidden_blocks"],
                                 Counter(one["skip_reasons"])))
        return total


@dataclass(frozen=True)
class Workload:
    name: str
    run: Callable[[Trial], str]  # returns what must not depend on the allocator
    collect_every: str
    # It would exhaust memory if nothing were reclaimed, so it has no reference run and no audit.
    # It checks itself, and returns nothing.
    needs_reclaiming: bool = False
