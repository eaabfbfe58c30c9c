"""Results as Markdown tables, padded so that they also read well in a terminal."""
import statistics
from collections.abc import Iterator

from bench.cases import GROUPS, METRIC_TITLES
from bench.results import Results


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def cell(values: list[float]) -> str:
    if not values:
        return "-"
    median = statistics.median(values)
    if len(values) == 1 or median == 0:
        return number(median)
    return f"{number(median)} ±{(max(values) - min(values)) / 2 / median:.0%}"


def table(title: str, rows: list[list[str]]) -> str:
    widths = [max(4, *map(len, column)) for column in zip(*rows)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    lines = [
        " | ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in [rows[0], rule, *rows[1:]]
    ]
    return "\n".join([f"### {title}", "", *(f"| {line} |" for line in lines)])


def case_rows(results: Results, group: str, columns: list[tuple[str, str]]) -> list[list[str]]:
    """A column is a peer and a metric."""
    return [[case.partition("/")[2], *(cell(results.values(case, *column)) for column in columns)]
            for case in results.cases_in(group)]


def group_tables(results: Results, name: str) -> Iterator[str]:
    group, cases = GROUPS[name], results.cases_in(name)
    peers = [peer for peer in group.peers if any(peer in results.samples[case] for case in cases)]
    if len(peers) == 1:
        rows = case_rows(results, name, [(peers[0], metric) for metric in group.metrics])
        header = [peers[0], *(METRIC_TITLES[metric] for metric in group.metrics)]
        yield table(group.title, [header, *rows])
        return
    for metric in group.metrics:
        rows = [["", *peers], *case_rows(results, name, [(peer, metric) for peer in peers])]
        if group.baseline is not None and group.baseline in peers and len(cases) > 1:
            ratios = [results.mean_ratio(name, peer, group.baseline, metric) for peer in peers]
            rows.append([f"**ratio to {group.baseline}**",
                         *(f"**{ratio:.2f}**" if ratio else "-" for ratio in ratios)])
        yield table(f"{group.title}: {METRIC_TITLES[metric]}", rows)


def markdown(results: Results) -> str:
    parts = [f"`{results.command}` on {results.machine}.\n"
             "A figure is the median of the runs, ± half their range. A ratio is a geometric mean."]
    for name in filter(results.cases_in, GROUPS):
        parts.extend(group_tables(results, name))
    return "\n\n".join(parts) + "\n"
