"""The ways to take one sample of one peer."""
import json
import re
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

from bench.peers import BUILD, Peer
from scripts.harness.process import Command, Failure, run
from scripts.harness.servers import Redis, serving

TIME_LIMIT_SECONDS = 1200


@dataclass
class Sample:
    metrics: dict[str, float] = field(default_factory=dict)
    points: list[tuple[float, float]] = field(default_factory=list)
    output: str = ""  # must be the same under every peer


def proc_kib(file: str, key: str) -> int:
    return int(Path("/proc", file).read_text().partition(f"{key}:")[2].split()[0])


def program(command: Command, peer: Peer, repeats: int = 1) -> Sample:
    """Time and peak memory, and whatever the program reports in `metric` and `point` lines."""
    launcher = [str(BUILD / "loads/measure"), str(repeats), *peer.environment()]
    sample = Sample()
    for line in run([*launcher, *command], TIME_LIMIT_SECONDS).splitlines():
        match line.split():
            case ["metric", name, value]:
                sample.metrics[name] = float(value)
            case ["point", x, y]:
                sample.points.append((float(x), float(y)))
            case _:
                sample.output += line + "\n"
    return sample


def healed_program(command: Command, peer: Peer) -> Sample:
    """A peer that heals leaks gets none of the program's frees. The others get them all."""
    dropping = ("DROP_FREES=1",) if peer.heals else ()
    shimmed = replace(peer, shim=BUILD / "loads/libdrop-frees.so",
                      variables=(*peer.variables, *dropping))
    shimmed.check_preload()
    return program(command, shimmed)


def load(arguments: str, peer: Peer) -> Sample:
    return program([peer.load, *arguments.split()], peer)


def compaction(kind: str, millions: int, peer: Peer) -> Sample:
    """Boehm's collector has only plain blocks."""
    name, kind = ("compaction", kind) if peer.heals else ("compaction-boehm", "plain")
    return program([BUILD / "loads" / name, kind, str(millions)], peer)


def counting(way: str, shape: str, peer: Peer) -> Sample:
    """Every other allocator serves std::shared_ptr."""
    name, way = ("counting", way) if peer.heals else ("counting-shared", "shared_ptr")
    return program([BUILD / "loads" / name, way, *shape.split()], peer)


def collected_load(arguments: str, peer: Peer) -> Sample:
    """Adds the live memory and the longest pause from cgc's statistics."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stats.json"
        sample = load(arguments, peer.with_options(f"stats={path}"))
        statistics = json.loads(path.read_text())
    if statistics["collections"] == 0:
        raise Failure(f"no collection ran: {statistics['skip_reasons']}")
    sample.metrics["live_mib"] = statistics["live_bytes"] / 2**20
    sample.metrics["pause_ms"] = statistics["max_pause_ms"]
    return sample


def marking(shape: str, live_mib: int, peer: Peer) -> Sample:
    """The longest pause is a whole collection of the whole heap: roots, marking and all."""
    whole_collections = peer.with_options("pause_target=0", f"collect_every={live_mib // 2}M")
    sample = collected_load(f"marking {shape} {live_mib}", whole_collections)
    metrics = sample.metrics
    metrics["mark_gib_per_s"] = metrics["live_mib"] / 1024 / (metrics["pause_ms"] / 1000)
    return sample


def false_retention(peer: Peer) -> Sample:
    sample = Sample()
    for blacklist, metric in enumerate(["retained_without_blacklist_mib", "retained_mib"]):
        options = ("collect_every=8M", "pause_target=0", f"blacklist={blacklist}")
        one = collected_load("stray_words", peer.with_options(*options))
        sample.metrics[metric] = one.metrics["live_mib"]
    return sample


def percentiles(report: str) -> dict[str, float]:
    """redis-benchmark lists percentiles of its own choice; the next one up stands for ours."""
    table = report.partition("by percentile distribution")[2].partition("Cumulative")[0]
    rows = re.findall(r"(\S+)% <= (\S+)", table)
    return {
        name: min(float(ms) for percent, ms in rows if float(percent) >= wanted)
        for name, wanted in [("median_ms", 50), ("p99.9_ms", 99.9), ("slowest_ms", 100)]
    }


def redis_latency(peer: Peer) -> Sample:
    """Twenty clients write to a database of a million keys until its memory has more than doubled,
    so that a collector has cause to run."""
    with tempfile.TemporaryDirectory() as folder:
        redis, stats = Redis(Path(folder)), Path(folder) / "stats.json"
        environment = peer.with_options(f"stats={stats}").environment()
        with serving(["env", *environment, *redis.server_command()], redis.address) as server:
            redis.ask("debug", "populate", "1000000", "old", "100")
            metrics = percentiles(redis.benchmark("-t", "set", "-n", "300000", "-c", "20",
                                                  "-d", "1000", "-r", "10000000"))
            metrics["peak_mib"] = proc_kib(f"{server.child.pid}/status", "VmHWM") / 1024
        if stats.exists():
            metrics["collections"] = json.loads(stats.read_text())["collections"]
    return Sample(metrics)
