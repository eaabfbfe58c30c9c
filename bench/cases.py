"""Every benchmark, in groups that share their peers and their metrics."""
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from bench import measure
from bench.peers import MALLOCS, PEERS, Peer
from scripts.harness import PROGRAM_WORKLOADS
from scripts.harness.process import Command

METRIC_TITLES = {
    "time_ms": "time (ms)",
    "peak_mib": "peak memory (MiB)",
    "resident_mib": "resident memory at the end (MiB)",
    "resident_ratio": "resident memory over the survivors' slots",
    "walk_before_ms": "walking the list before (ms)",
    "walk_after_ms": "walking the list after (ms)",
    "stall_ms": "longest stall (ms)",
    "kept_percent": "work in the worst 100 ms (% of the best)",
    "ms_per_gib": "time per GiB of garbage (ms)",
    "pause_ms": "whole collection (ms)",
    "mark_gib_per_s": "marking (GiB/s)",
    "read_gib_per_s": "plain read, one thread (GiB/s)",
    "retained_mib": "retained (MiB)",
    "retained_without_blacklist_mib": "retained with blacklist=0 (MiB)",
    "median_ms": "median (ms)",
    "p99.9_ms": "99.9th percentile (ms)",
    "slowest_ms": "slowest (ms)",
    "collections": "collections",
}
SHAPES = ("trees", "lists", "graphs", "pointer_free")
COLLECTORS = ("cgc", "boehm")
# Threads, depth, and millions of nodes for each thread.
TREES = {"small": "1 6 20", "medium": "1 14 20", "large": "1 20 20", "two_threads": "2 14 20"}
HUGE_CASE = "pauses/10GiB"
PROGRAMS: dict[str, Command] = {
    name: ["PYTHONMALLOC=malloc", script, "10"] for name, script in PROGRAM_WORKLOADS.items()
}


@dataclass(frozen=True)
class Group:
    title: str
    peers: tuple[str, ...]
    baseline: str | None
    metrics: tuple[str, ...]
    cases: dict[str, Callable[[Peer], measure.Sample]]


def loads(*names: str) -> dict[str, Callable[[Peer], measure.Sample]]:
    return {name: partial(measure.load, name) for name in names}


def garbage(shape: str, live_mib: int, garbage_mib: int) -> Callable[[Peer], measure.Sample]:
    return partial(measure.load, f"garbage {shape} {live_mib} {garbage_mib}")


GROUPS = {
    "allocator": Group(
        "Allocator loads", tuple(PEERS), "jemalloc", ("time_ms", "peak_mib"),
        loads("small", "short_lived", "medium", "large", "realloc", "producer_consumer", "server",
              "aligned", "false_sharing", "thread_churn", "many_threads")),
    "programs": Group(
        "Real programs", MALLOCS, "jemalloc", ("time_ms", "peak_mib"),
        {name: partial(measure.program, command) for name, command in PROGRAMS.items()}),
    "heal": Group(
        "Real programs, with every free dropped under cgc", ("cgc", "jemalloc"), "jemalloc",
        ("time_ms", "peak_mib"),
        {name: partial(measure.healed_program, command) for name, command in PROGRAMS.items()}),
    "startup": Group(
        "Short commands", MALLOCS, "jemalloc", ("time_ms", "peak_mib"),
        {command[0]: partial(measure.program, command, repeats=100)
         for command in (["true"], ["bash", "-c", ":"], ["perl", "-e", "1"])}),
    "fragmentation": Group(
        "Fragmentation", tuple(PEERS), "jemalloc", ("resident_mib",),
        loads("size_shift", "mostly_freed")),
    "compaction": Group(
        "Ten million cells, nine in ten dropped", COLLECTORS, None,
        ("resident_mib", "resident_ratio", "walk_before_ms", "walk_after_ms", "pause_ms"),
        {kind: partial(measure.compaction, kind, 10) for kind in ("movable", "typed")}),
    "counting": Group(
        "Counted trees, beside std::shared_ptr", ("cgc", "jemalloc"), "jemalloc",
        ("time_ms", "peak_mib"),
        {name: partial(measure.counting, "calls", shape) for name, shape in TREES.items()}),
    "counting_ways": Group(
        "Other ways to count, beside std::shared_ptr", ("cgc", "jemalloc"), None,
        ("time_ms", "peak_mib"),
        {way: partial(measure.counting, way, TREES["medium"])
         for way in ("listed", "deferred", "destructor")}),
    "collector": Group(
        "Loads that never free", COLLECTORS, "boehm", ("time_ms", "peak_mib", "stall_ms"),
        {**{shape: garbage(shape, 32, 512) for shape in SHAPES},
         "scattered": partial(measure.load, "scattered 200 600")}),
    "marking": Group(
        "Marking 128 MiB", ("cgc",), None, ("mark_gib_per_s", "read_gib_per_s", "pause_ms"),
        {shape: partial(measure.marking, shape, 128) for shape in SHAPES}),
    "scaling": Group(
        "Cost at one and at ten times the heap", COLLECTORS, "boehm", ("ms_per_gib",),
        {f"{mib}MiB": garbage("trees", mib, 1000) for mib in (25, 250)}),
    "retention": Group(
        "False retention", ("cgc",), None, ("retained_mib", "retained_without_blacklist_mib"),
        {"stray_words": measure.false_retention}),
    "leak": Group(
        "A server that leaks", ("cgc", "glibc"), "glibc", ("time_ms", "peak_mib"),
        loads("leaking_server")),
    "pauses": Group(
        "Pauses by live memory", COLLECTORS, "boehm",
        ("stall_ms", "kept_percent", "time_ms", "peak_mib"),
        {name: garbage("trees", mib, 3 * mib)
         for name, mib in [("100MiB", 100), ("1GiB", 1024), ("10GiB", 10240)]}),
    "latency": Group(
        "Redis's latency", ("cgc", "jemalloc"), "jemalloc",
        ("median_ms", "p99.9_ms", "slowest_ms", "peak_mib", "collections"),
        {"redis": measure.redis_latency}),
}
CASES = {f"{name}/{case}": (group, sampler)
         for name, group in GROUPS.items() for case, sampler in group.cases.items()}
