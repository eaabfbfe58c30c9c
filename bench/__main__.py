import argparse
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import bench
from bench.cases import CASES, HUGE_CASE
from bench.charts import charts
from bench.measure import proc_kib
from bench.peers import BUILD, CGC, PEERS, Peer
from bench.progress import Progress
from bench.results import Results, describe_machine
from bench.tables import markdown
from scripts.harness.process import Failure
from scripts.harness.selection import selection_of

HUGE_CASE_GIB = 21  # a collector lets the heap reach about twice its live memory


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/run", description=bench.__doc__,
                                     epilog="Cases: " + ", ".join(CASES))
    parser.add_argument("--only", type=selection_of(CASES), default=list(CASES),
                        metavar="NAME,...", help="groups or cases, such as leak,allocator/small")
    parser.add_argument("--peers", type=selection_of(PEERS), default=list(PEERS),
                        metavar="NAME,...", help="some of " + ", ".join(PEERS))
    parser.add_argument("--runs", type=int, default=3, metavar="N", help="3 by default")
    parser.add_argument("--huge", action="store_true",
                        help=f"also run {HUGE_CASE}, which needs {HUGE_CASE_GIB} GiB of memory")
    parser.add_argument("--options", default="", metavar="KEY=VALUE,...", help="CGC_OPTIONS")
    parser.add_argument("--library", type=Path, default=CGC, metavar="PATH",
                        help="another build of libcgc.so")
    parser.add_argument("--output", type=Path, default=BUILD / "results", metavar="FOLDER",
                        help="where the results go; build-bench/results by default")
    parser.add_argument("--render", type=Path, metavar="JSON",
                        help="run nothing: make the tables and charts of saved results")
    arguments = parser.parse_args()
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    available_gib = proc_kib("meminfo", "MemAvailable") / 2**20
    if arguments.huge and available_gib < HUGE_CASE_GIB:
        parser.error(f"--huge needs {HUGE_CASE_GIB} GiB, and {available_gib:.1f} are available")
    arguments.only = [case for case in arguments.only if arguments.huge or case != HUGE_CASE]
    return arguments


def plan(cases: list[str], peers: list[str], runs: int) -> list[tuple[str, str]]:
    """A case's peers take turns, and a different one goes first in each run, so that drift in the
    machine's speed falls on all alike."""
    steps = []
    for case in cases:
        entrants = [peer for peer in CASES[case][0].peers if peer in peers]
        for run in range(runs):
            steps += [(case, entrants[(run + n) % len(entrants)]) for n in range(len(entrants))]
    return steps


def take_samples(steps: list[tuple[str, str]], peers: dict[str, Peer]) -> Results:
    results = Results(describe_machine(), shlex.join(["bench/run", *sys.argv[1:]]))
    progress = Progress(len(steps))
    first_outputs: dict[str, tuple[str, str]] = {}
    for case, peer in steps:
        progress.begin(case, peer)
        try:
            sample = CASES[case][1](peers[peer])
            first_peer, expected = first_outputs.setdefault(case, (peer, sample.output))
            if sample.output != expected:
                raise Failure(f"its output differs from that under {first_peer}")
            results.add(case, peer, sample)
        except Failure as failure:
            results.failures.append(f"{case} under {peer}: {failure}")
    progress.clear()
    return results


def run_benchmarks(arguments: argparse.Namespace) -> Results:
    cgc = replace(PEERS["cgc"], preload=arguments.library.resolve()).with_options(arguments.options)
    peers = {**PEERS, "cgc": cgc}
    steps = plan(arguments.only, arguments.peers, arguments.runs)
    if not steps:
        raise Failure(f"nothing to run: no such case has these peers, or {HUGE_CASE} lacks --huge")
    for name in {peer for _, peer in steps}:
        peers[name].check_preload()
    return take_samples(steps, peers)


def main() -> int:
    arguments = parse_arguments()
    arguments.output.mkdir(parents=True, exist_ok=True)
    results = Results.read(arguments.render) if arguments.render else run_benchmarks(arguments)
    results.write(arguments.output / "results.json")
    tables = markdown(results)
    files = {"results.md": tables, **dict(charts(results))}
    for name, contents in files.items():
        (arguments.output / name).write_text(contents, encoding="utf-8")
    print(tables)
    print(f"In {arguments.output}: results.json, {', '.join(files)}", file=sys.stderr)
    for failure in results.failures:
        print(f"FAILED: {failure}", file=sys.stderr)
    return 1 if results.failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError) as error:
        sys.exit(f"bench/run: {error}")
    except KeyboardInterrupt:
        sys.exit("\nbench/run: interrupted")
