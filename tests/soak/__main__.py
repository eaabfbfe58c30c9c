import argparse
import difflib
import itertools
import shutil
import sys
import tempfile
import time
from pathlib import Path

from scripts.harness import ROOT
from scripts.harness.process import Failure
from scripts.harness.selection import selection_of
from tests import soak
from tests.soak import cpython, runtimes, servers, services
from tests.soak.trial import Statistics, Trial, Workload

WORKLOADS = {one.name: one for group in (runtimes, servers, services, cpython)
             for one in group.WORKLOADS}
CHECKS = {"collect": "poison=1", "audit": "exit_code=0"}


def check_results(expected: str, actual: str, statistics: Statistics) -> None:
    if actual != expected:
        lines = difflib.unified_diff(expected.splitlines(), actual.splitlines(),
                                     "without cgc", "with cgc", n=0, lineterm="")
        raise Failure("\n".join(["the results differ", *itertools.islice(lines, 30)]))
    if statistics.collections == 0:
        raise Failure(f"no collection ran: {statistics}")
    if statistics.hidden_blocks > 0:
        raise Failure(f"{statistics.hidden_blocks} hidden blocks; see the reports in cgc/")
    if statistics.skip_reasons["fuse"] > 0:
        raise Failure("the program freed a block that had been reclaimed")


class Soak:
    def __init__(self, library: Path, extra_options: str):
        self.folder = Path(tempfile.mkdtemp(prefix="cgc-soak-"))
        self.folder.chmod(0o755)
        # A copy, which programs that change user can read and a rebuild does not replace.
        self.library = Path(shutil.copy(library, self.folder))
        self.extra_options = extra_options
        self.references: dict[str, str] = {}
        self.total = Statistics()
        self.passed = self.failed = 0
        self.numbers = itertools.count(1)

    def options(self, workload: Workload, check: str) -> str:
        parts = [f"collect_every={workload.collect_every}", CHECKS[check], self.extra_options]
        # These come last, to win over a mode in the extra options.
        if check == "audit":
            parts.append("mode=audit")
        elif workload.needs_reclaiming:
            parts.append("mode=collect,max_heap=1G")
        return ",".join(filter(None, parts))

    def attempt(self, workload: Workload, check: str | None) -> None:
        """Runs a workload under one of CHECKS, or without cgc for reference."""
        options = self.options(workload, check) if check else None
        trial = Trial(self.folder / str(next(self.numbers)), self.library, options)
        print(f"{workload.name:22} {check or 'reference':9}", end=" ", flush=True)
        start = time.monotonic()
        try:
            results, statistics = workload.run(trial), trial.statistics()
            if check:
                self.total.add(statistics)
                check_results(self.references[workload.name], results, statistics)
                self.passed += 1
            else:
                self.references[workload.name] = results
        except Failure as failure:
            self.failed += 1
            print(f"FAILED: {failure}\n    options: {options}\n    files: {trial.folder}")
            return
        print(f"{time.monotonic() - start:5.1f} s  {statistics if check else ''}".rstrip())
        shutil.rmtree(trial.folder)

    def exercise(self, workload: Workload, checks: list[str]) -> None:
        if workload.needs_reclaiming:
            self.references[workload.name] = ""
            checks = [check for check in checks if check != "audit"]
        elif workload.name not in self.references:
            self.attempt(workload, None)
        if workload.name in self.references:
            for check in checks:
                self.attempt(workload, check)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=soak.__doc__,
                                     epilog="Workloads: " + ", ".join(WORKLOADS))
    parser.add_argument("--minutes", type=float, default=30, metavar="N",
                        help="how long to go on (default 30); each workload runs at least once")
    parser.add_argument("--only", type=selection_of(WORKLOADS), default=list(WORKLOADS),
                        metavar="NAME,...", help="workloads or groups, such as cpython/os,nginx")
    parser.add_argument("--checks", type=selection_of(CHECKS), default=list(CHECKS),
                        metavar="NAME,...", help="collect, audit, or both (the default)")
    parser.add_argument("--options", default="", metavar="KEY=VALUE,...",
                        help="more CGC_OPTIONS, such as mode=protect or verify=1")
    parser.add_argument("--library", type=Path, default=ROOT / "build/libcgc.so", metavar="PATH",
                        help="another build of libcgc.so, such as the one in build-checks/")
    arguments = parser.parse_args()
    if not arguments.library.is_file():
        parser.error(f"there is no library {arguments.library}")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    runner = Soak(arguments.library, arguments.options)
    start = time.monotonic()
    interrupted = False
    try:
        for done, name in enumerate(itertools.cycle(arguments.only)):
            if done >= len(arguments.only) and time.monotonic() - start >= arguments.minutes * 60:
                break
            runner.exercise(WORKLOADS[name], arguments.checks)
    except KeyboardInterrupt:
        interrupted = True
    if runner.failed == 0:
        shutil.rmtree(runner.folder)
    print(f"\nIn {(time.monotonic() - start) / 60:.1f} minutes: {runner.total}")
    print(f"{runner.passed} passed, {runner.failed} failed")
    return 1 if runner.failed or interrupted else 0


if __name__ == "__main__":
    sys.exit(main())
