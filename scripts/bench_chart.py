"""Draws speed ratios as an SVG bar chart on a logarithmic axis."""

import math
from dataclasses import dataclass
from xml.sax.saxutils import escape

WIDTH, LEFT, RIGHT, TOP, ROW = 860, 400, 800, 64, 22
INK, GRID, FASTER, SLOWER = "#1f2328", "#d8dee4", "#2f74c0", "#d9822b"


@dataclass
class Ratio:
    """How many times as fast as `against` one way in is."""

    workload: str
    way: str
    against: str
    value: float
    target: float | None


def format_ratio(value: float) -> str:
    return f"{value:.0f}×" if value >= 99.5 else f"{value:.3g}×" if value >= 1 else f"{value:.2g}×"


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(words)}</text>'


def line(x: float, top: float, bottom: float, colour: str, width: int = 1) -> str:
    return f'<path d="M{x:.1f} {top}V{bottom}" stroke="{colour}" stroke-width="{width}"/>'


class Axis:
    def __init__(self, values: list[float]) -> None:
        self.low = math.floor(math.log10(min(values + [0.5])))
        self.high = math.ceil(math.log10(max(values + [2])))

    def place(self, value: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log10(value) - self.low) / (self.high - self.low)

    def draw(self, bottom: int) -> list[str]:
        parts = []
        for power in range(self.low, self.high + 1):
            x = self.place(10.0**power)
            parts.append(line(x, TOP, bottom, GRID if power else INK))
            parts.append(text(x, bottom + 16, f"{10.0**power:g}×", 'text-anchor="middle"'))
        return parts


def draw_bar(ratio: Ratio, axis: Axis, y: int) -> list[str]:
    left, right = sorted((axis.place(1), axis.place(ratio.value)))
    parts = [
        text(190, y + 15, f"{ratio.way} against {ratio.against}"),
        f'<rect x="{left:.1f}" y="{y + 4}" width="{right - left:.1f}" height="{ROW - 8}" '
        f'fill="{FASTER if ratio.value >= 1 else SLOWER}"/>',
    ]
    if ratio.target:
        parts.append(line(axis.place(ratio.target), y + 1, y + ROW - 1, INK, 2))
        right = max(right, axis.place(ratio.target))
    return parts + [text(right + 6, y + 15, format_ratio(ratio.value))]


def draw(ratios: list[Ratio]) -> str:
    axis = Axis([r.value for r in ratios] + [r.target for r in ratios if r.target])
    bottom = TOP + ROW * len(ratios)
    title = "grainfs: speed against a baseline in the same run"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + 30}" '
        f'width="{WIDTH}" font-family="sans-serif" font-size="12" fill="{INK}">',
        f"<title>{title}</title>",
        '<rect width="100%" height="100%" fill="#ffffff"/>',
        text(12, 24, title, 'font-size="16" font-weight="bold"'),
        text(12, 44, "Right of 1× grainfs is faster, left of it slower. A black tick is a target."),
        *axis.draw(bottom),
    ]
    for index, ratio in enumerate(ratios):
        y = TOP + ROW * index
        if not index or ratio.workload != ratios[index - 1].workload:
            parts.append(f'<path d="M12 {y}H{WIDTH - 12}" stroke="{GRID}"/>')
            parts.append(text(12, y + 15, ratio.workload, 'font-weight="bold"'))
        parts += draw_bar(ratio, axis, y)
    return "\n".join(parts + ["</svg>", ""])
