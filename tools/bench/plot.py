"""Draws latency by percentile as an SVG picture, with both axes logarithmic."""

import math

import numpy as np

WIDTH, HEIGHT = 720, 360
LEFT, RIGHT, TOP, BOTTOM = 60, 690, 20, 310
NINES = 4
MICROSECONDS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
COLOURS = ("#777777", "#0b62a4", "#d9770b")


def _x(nines: float) -> float:
    return LEFT + (RIGHT - LEFT) * nines / NINES


def _y(microseconds: float) -> float:
    share = math.log(min(max(microseconds, 1), MICROSECONDS[-1])) / math.log(MICROSECONDS[-1])
    return BOTTOM - (BOTTOM - TOP) * share


def _text(x: float, y: float, words: object, anchor: str = "middle", colour: str = "#222222") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{words}</text>'


def _path(points: list[tuple[float, float]], colour: str, width: int = 1) -> str:
    joined = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{joined}" fill="none" stroke="{colour}" stroke-width="{width}"/>'


def plot_latencies(series: dict[str, np.ndarray]) -> str:
    parts = [f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>']
    for value in MICROSECONDS:
        parts += [
            _path([(LEFT, _y(value)), (RIGHT, _y(value))], "#e4e4e4"),
            _text(LEFT - 6, _y(value) + 4, value, "end"),
        ]
    for percentile in (50, 90, 99, 99.9, 99.99):
        x = _x(-math.log10(1 - percentile / 100))
        parts += [_path([(x, TOP), (x, BOTTOM)], "#e4e4e4"), _text(x, BOTTOM + 18, f"p{percentile}")]
    nines = np.linspace(0.01, NINES, 120)
    for row, ((name, samples), colour) in enumerate(zip(series.items(), COLOURS, strict=True)):
        values = np.quantile(samples, 1 - 10**-nines)
        parts.append(_path([(_x(x), _y(y)) for x, y in zip(nines, values, strict=True)], colour, 2))
        parts.append(_text(LEFT + 12, TOP + 20 + 18 * row, name, "start", colour))
    parts.append(_text(WIDTH / 2, HEIGHT - 10, "Microseconds from send to visible in shared memory, by percentile"))
    box = f'viewBox="0 0 {WIDTH} {HEIGHT}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {box} font-family="sans-serif" font-size="13">'
    return "\n".join([opening, *parts, "</svg>\n"])
