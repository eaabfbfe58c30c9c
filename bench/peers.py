"""The allocators that are compared."""
import platform
from dataclasses import dataclass, replace
from pathlib import Path

from scripts.harness import ROOT
from scripts.harness.process import Failure, run

BUILD = ROOT / "build-bench"
LIBDIR = f"usr/lib/{platform.machine()}-linux-gnu"
DEBIAN = Path("/", LIBDIR)


@dataclass(frozen=True)
class Peer:
    preload: Path | None = None
    variables: tuple[str, ...] = ()
    cgc_options: tuple[str, ...] = ()
    load: Path = BUILD / "loads/load"
    shim: Path | None = None  # preloaded ahead of the allocator
    heals: bool = False  # it reclaims what an unmodified program leaks

    def with_options(self, *options: str) -> "Peer":
        return replace(self, cgc_options=(*self.cgc_options, *filter(None, options)))

    def libraries(self) -> list[Path]:
        return [library for library in (self.shim, self.preload) if library is not None]

    def environment(self) -> list[str]:
        libraries = ":".join(map(str, self.libraries()))
        preload = [f"LD_PRELOAD={libraries}"] if libraries else []
        options = ["CGC_OPTIONS=" + ",".join(self.cgc_options)] if self.cgc_options else []
        return [*preload, *options, *self.variables]

    def check_preload(self) -> None:
        """The loader only warns when it cannot preload, and glibc would be timed in its place."""
        for library in self.libraries():
            mappings = run(["env", *self.environment(), "cat", "/proc/self/maps"])
            if str(library.resolve()) not in mappings:
                raise Failure(f"{library} cannot be preloaded")


CGC = BUILD / "cgc/libcgc.so"
PEERS = {
    "cgc": Peer(CGC, heals=True),
    "jemalloc": Peer(DEBIAN / "libjemalloc.so.2"),
    "jemalloc-thp": Peer(DEBIAN / "libjemalloc.so.2", ("MALLOC_CONF=thp:always",)),
    "mimalloc": Peer(DEBIAN / "libmimalloc.so.2"),
    "mimalloc-3": Peer(BUILD / "peers" / LIBDIR / "libmimalloc.so.3"),
    "tcmalloc": Peer(DEBIAN / "libtcmalloc_minimal.so.4"),
    "glibc": Peer(),
    "boehm": Peer(load=BUILD / "loads/load-boehm"),
}
# Boehm's collector is linked into the loads, so it cannot run other programs.
MALLOCS = tuple(name for name in PEERS if name != "boehm")
