"""Writes the manual's tables and plots from what the tool and the benchmarks give.

`make figures` measures everything afresh. `python3 scripts/figures [NAME...]` goes on from the
outputs that are saved under target/figures, and writes all figures or the named ones.
"""

import sys
from collections.abc import Callable

import headline
import measured
import modelled
import paper
from manual import write

# Each gives the text of the block of its name. The timed ones come first.
FIGURES: list[Callable[[], str]] = [
    *measured.FIGURES,
    *paper.FIGURES,
    *modelled.FIGURES,
    headline.headline,
]

if unknown := set(sys.argv[1:]) - {figure.__name__ for figure in FIGURES}:
    sys.exit(f"there is no figure named {', '.join(sorted(unknown))}")
for figure in FIGURES:
    if figure.__name__ in sys.argv[1:] or not sys.argv[1:]:
        write(figure.__name__, figure())
