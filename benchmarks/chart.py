"""The race as a bar chart."""

from benchmarks.rig import Figures


def race_chart(figures: Figures) -> str:
    rates = {name.partition(": ")[2]: rate for name, rate in figures.items() if name.startswith("full trades a second")}
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 680 {50 + 30 * len(rates)}"',
        '     font-family="sans-serif" font-size="13">',
        '<rect width="100%" height="100%" fill="#fff"/>',
        '<text x="12" y="24" font-weight="bold">Generated full trades a second on one core, median of three</text>',
    ]
    for row, (name, rate) in enumerate(sorted(rates.items(), key=lambda each: -each[1])):
        top = 40 + 30 * row
        width = round(400 * rate / max(rates.values()))
        colour = "#0b6b57" if name.startswith("Cierre") else "#a9b4c0"
        parts += [
            f'<text x="190" y="{top + 15}" text-anchor="end">{name}</text>',
            f'<rect x="200" y="{top}" width="{width}" height="20" fill="{colour}"/>',
            f'<text x="{206 + width}" y="{top + 15}">{round(rate, -3):,.0f}</text>',
        ]
    return "\n".join([*parts, "</svg>\n"])
