"""The samples of a run, as they are saved, and their medians."""
import json
import os
import platform
import re
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path

from bench.measure import Sample
from scripts.harness.process import Failure


def describe_machine() -> str:
    model = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (f"{model}, {len(os.sched_getaffinity(0))} processors, {memory:.0f} GiB, "
            f"Linux {platform.release().partition('-')[0]}, {' '.join(platform.libc_ver())}")


@dataclass
class Results:
    machine: str
    command: str
    version: int = 1
    # By case and peer; under "samples", further by metric, with a value for each run.
    samples: dict[str, dict[str, dict[str, list[float]]]] = field(default_factory=dict)
    curves: dict[str, dict[str, list[tuple[float, float]]]] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Results":
        try:
            return cls(**json.loads(path.read_text()))
        except (TypeError, ValueError) as error:
            raise Failure(f"{path} is not a results.json: {error}") from None

    def write(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self)) + "\n")

    def add(self, case: str, peer: str, sample: Sample) -> None:
        metrics = self.samples.setdefault(case, {}).setdefault(peer, {})
        for metric, value in sample.metrics.items():
            metrics.setdefault(metric, []).append(value)
        if sample.points:
            self.curves.setdefault(case, {})[peer] = sample.points

    def cases_in(self, group: str) -> list[str]:
        return [case for case in self.samples if case.startswith(f"{group}/")]

    def values(self, case: str, peer: str, metric: str) -> list[float]:
        return self.samples[case].get(peer, {}).get(metric, [])

    def median(self, case: str, peer: str, metric: str) -> float | None:
        values = self.values(case, peer, metric)
        return statistics.median(values) if values else None

    def mean_ratio(self, group: str, peer: str, baseline: str, metric: str) -> float | None:
        """The geometric mean over a group's cases; None unless both peers finished them all."""
        ratios = []
        for case in self.cases_in(group):
            ours, theirs = self.median(case, peer, metric), self.median(case, baseline, metric)
            if not ours or not theirs:
                return None
            ratios.append(ours / theirs)
        return statistics.geometric_mean(ratios) if ratios else None
