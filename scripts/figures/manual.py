"""Markdown, and the places in the manual where it goes."""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

Cell = str | int | float
Row = Sequence[Cell]


def number(value: float) -> str:
    """Two significant digits, which is all that a noisy machine gives."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:.{1 if rounded >= 1 else 2}f}"


def text(cell: Cell) -> str:
    """An `int` is a setting, and is shown in full."""
    return cell if isinstance(cell, str) else f"{cell:,}" if isinstance(cell, int) else number(cell)


def table(header: Sequence[str], rows: Iterable[Row]) -> str:
    body = list(rows)
    rule = ["---" if all(isinstance(cell, str) for cell in column) else "---:" for column in zip(*body)]
    return "".join(f"| {' | '.join(map(text, row))} |\n" for row in [header, rule, *body])


def write(name: str, content: str) -> None:
    """Replaces what stands between `<!-- figure NAME -->` and `<!-- end -->`, in the one page that has it."""
    block = re.compile(rf"(<!-- figure {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    pages = [page for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if block.search(page.read_text())]
    if len(pages) != 1:
        sys.exit(f"the figure {name} must have its place in one page, and has it in {len(pages)}")
    pages[0].write_text(block.sub(lambda old: f"{old[1]}\n{content}\n{old[2]}", pages[0].read_text()))
