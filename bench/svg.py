"""Bar and line charts as SVG. They have a white ground, so as to read on a dark page too."""
import math
from html import escape

from bench.tables import number

WIDTH = 840
INK, MUTED, GRID, OURS, OTHERS = "#1f2328", "#59636e", "#e1e4e8", "#0969da", "#9aa4af"

Bars = dict[str, float]
Curve = list[tuple[float, float]]


def colour(peer: str) -> str:
    return OURS if peer == "cgc" else OTHERS


def text(x: float, y: float, words: str, anchor: str = "start", fill: str = INK,
         bold: bool = False) -> str:
    weight = ' font-weight="bold"' if bold else ""
    return (f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{fill}"{weight}>'
            f"{escape(words)}</text>")


def document(title: str, subtitle: str, height: int, shapes: list[str]) -> str:
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" role="img" '
        f'viewBox="0 0 {WIDTH} {height}" font-family="Arial, sans-serif" font-size="13">',
        f"<title>{escape(title)}</title>",
        f'<rect width="{WIDTH}" height="{height}" rx="8" fill="white"/>',
        f'<g font-size="17">{text(20, 30, title, bold=True)}</g>',
        text(20, 50, subtitle, fill=MUTED),
        *shapes,
        "</svg>\n",
    ])


def bar_panel(left: float, width: float, heading: str, bars: Bars) -> list[str]:
    start, longest = left + 90, width - 150
    shapes = [text(start, 84, heading, bold=True)]
    for row, (peer, value) in enumerate(sorted(bars.items(), key=lambda bar: bar[1])):
        top, length = 96 + 24 * row, max(1, longest * value / max(bars.values()))
        shapes += [
            text(start - 8, top + 13, peer, "end", bold=peer == "cgc"),
            f'<rect x="{start:.0f}" y="{top}" width="{length:.1f}" height="17" '
            f'fill="{colour(peer)}"/>',
            text(start + length + 6, top + 13, number(value)),
        ]
    return shapes


def bar_chart(title: str, subtitle: str, panels: dict[str, Bars]) -> str:
    """Panels stand side by side, each with its own scale."""
    width = (WIDTH - 30) / len(panels)
    shapes = [shape for column, (heading, bars) in enumerate(panels.items())
              for shape in bar_panel(20 + column * width, width, heading, bars)]
    return document(title, subtitle, 110 + 24 * max(map(len, panels.values())), shapes)


def ticks(highest: float) -> list[float]:
    """Round values from 0 to `highest` or just past it."""
    power = 10.0 ** math.floor(math.log10(highest / 5))
    step = next(power * factor for factor in (1, 2.5, 5, 10) if highest / (power * factor) <= 6)
    return [step * n for n in range(math.ceil(highest / step) + 1)]


def line_chart(title: str, subtitle: str, x_label: str, curves: dict[str, Curve]) -> str:
    left, right, top, bottom = 70, WIDTH - 140, 75, 290
    xs, ys = (ticks(max(point[axis] for curve in curves.values() for point in curve))
              for axis in (0, 1))

    def place(x: float, y: float) -> tuple[float, float]:
        return left + (right - left) * x / xs[-1], bottom - (bottom - top) * y / ys[-1]

    shapes = [text((left + right) / 2, bottom + 42, x_label, "middle", MUTED)]
    shapes += [text(place(x, 0)[0], bottom + 20, f"{x:,.0f}", "middle", MUTED) for x in xs]
    for y in ys:
        level = place(0, y)[1]
        shapes += [f'<path d="M{left} {level:.0f}H{right}" stroke="{GRID}"/>',
                   text(left - 8, level + 4, f"{y:,.0f}", "end", MUTED)]
    for peer, curve in curves.items():
        points = " ".join("{:.1f},{:.1f}".format(*place(x, y)) for x, y in curve)
        end_x, end_y = place(*curve[-1])
        shapes += [
            f'<polyline points="{points}" fill="none" stroke="{colour(peer)}" stroke-width="3"/>',
            text(end_x + 8, end_y + 4, f"{peer}: {curve[-1][1]:,.0f}", bold=peer == "cgc"),
        ]
    return document(title, subtitle, bottom + 58, shapes)
