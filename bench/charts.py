"""The charts for the README and the docs. Each is drawn if the results hold what it needs."""
from collections.abc import Iterator

from bench import svg
from bench.cases import GROUPS
from bench.results import Results


def ratio_panels(results: Results, metric: str) -> dict[str, svg.Bars]:
    panels = {}
    for name in ("allocator", "programs", "collector"):
        group = GROUPS[name]
        assert group.baseline is not None
        bars = {peer: ratio for peer in group.peers
                if (ratio := results.mean_ratio(name, peer, group.baseline, metric))}
        if bars:
            panels[group.title] = bars
    return panels


def stall_panels(results: Results) -> dict[str, svg.Bars]:
    return {
        f"{case.partition('/')[2]} live": {
            peer: stall for peer in results.samples[case]
            if (stall := results.median(case, peer, "stall_ms"))
        }
        for case in results.cases_in("pauses")
    }


def charts(results: Results) -> Iterator[tuple[str, str]]:
    """Yields file names and their contents."""
    ratios = "Geometric mean of the ratios to jemalloc, or to Boehm's collector. Shorter is better."
    for file, title, subtitle, panels in [
        ("time.svg", "Time", ratios, ratio_panels(results, "time_ms")),
        ("memory.svg", "Peak memory", ratios, ratio_panels(results, "peak_mib")),
        ("pauses.svg", "Longest stall", "In ms, as the program sees it. Shorter is better.",
         stall_panels(results)),
    ]:
        if panels:
            yield file, svg.bar_chart(title, subtitle, panels)
    if curves := results.curves.get("leak/leaking_server"):
        yield "leak.svg", svg.line_chart(GROUPS["leak"].title, "Resident memory in MiB",
                                         "Requests served", curves)
