"""Run the manual's examples, and rewrite the output and the pictures that follow them.

    python tools/redraw.py                  every page
    python tools/redraw.py docs/gravity.md  the pages named

A page's ``python`` blocks run in order and share their variables. What a block prints goes in the
``text`` block directly after it. A figure that it saves as ``name.png`` goes in docs/pictures; the
page links to it, with a description, before the next block.
"""

import contextlib
import functools
import io
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image, ImageOps

import migstats as ms

ROOT = Path(__file__).resolve().parent.parent
PICTURES = ROOT / "docs" / "pictures"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
MOST_BYTES = 40_000
MOST_PIXELS = 1000
# Otherwise pandas fits a frame to the terminal, and the output depends on who runs it.
DISPLAY = ("display.width", 100, "display.max_columns", 20)


@dataclass
class Example:
    """A block of code, the output that the page shows for it, and what it really did."""

    code: str
    shown: str
    prose_after: str
    printed: str = ""
    figures: dict[str, Figure] = field(default_factory=dict)
    plots: set[str] = field(default_factory=set)


def examples_of(page: Path) -> list[Example]:
    """Return a page's examples, not yet run."""
    parts = EXAMPLE.split(page.read_text(encoding="utf-8"))[1:]
    return [
        Example(code, shown or "", after)
        for code, shown, after in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    ]


@contextlib.contextmanager
def watching(example: Example) -> Iterator[None]:
    """Note what the code prints, the PNG files that it saves, and the plots drawn in them."""
    drawn: list[tuple[str, Figure]] = []
    savefig = Figure.savefig

    def plot(name: str, draw: Callable[..., Figure], *args: object, **options: object) -> Figure:
        drawn.append((name, draw(*args, **options)))
        return drawn[-1][1]

    def save(figure: Figure, target: object, **options: object) -> None:
        if isinstance(target, str) and target.endswith(".png"):
            example.figures[target] = figure
            example.plots |= {name for name, home in drawn if home is figure}
        else:
            savefig(figure, target, **options)

    watched = {
        name: functools.partial(plot, name, getattr(ms.graphics, name))
        for name in ms.graphics.__all__
    }
    with (
        mock.patch.multiple(ms.graphics, **watched),
        mock.patch.object(Figure, "savefig", save),
        pd.option_context(*DISPLAY),
        contextlib.redirect_stdout(io.StringIO()) as output,
    ):
        yield
    lines = output.getvalue().strip("\n").splitlines()
    example.printed = "".join(line.rstrip() + "\n" for line in lines)


def run(page: Path) -> list[Example]:
    """Run a page's examples in an empty folder."""
    matplotlib.use("Agg")
    examples = examples_of(page)
    variables: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in examples:
            with watching(example):
                exec(compile(example.code, page.name, "exec"), variables)
            plt.close("all")
    return examples


def small_png(figure: Figure) -> bytes:
    """Trim a figure's margins, and use fewer colours, then fewer pixels, until it is small."""
    dpi = min(100, MOST_PIXELS / figure.get_figwidth())
    while True:
        full = io.BytesIO()
        figure.savefig(full, format="png", dpi=dpi)
        image = Image.open(full).convert("RGB")
        image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 8, "white")
        for colours in (128, 64, 32):
            small = io.BytesIO()
            # Of Pillow's methods, this one keeps the background white and rare colours distinct.
            reduced = image.quantize(colours, Image.Quantize.MAXCOVERAGE)
            reduced.save(small, "png", optimize=True)
            if small.tell() <= MOST_BYTES:
                return small.getvalue()
        dpi *= 0.9


def redraw(page: Path) -> None:
    """Rewrite a page's output and its pictures."""
    examples = run(page)
    blocks = (
        f"```python\n{each.code}```\n" + (f"\n```text\n{each.printed}```\n" if each.printed else "")
        for each in examples
    )
    text = EXAMPLE.sub(lambda _: next(blocks), page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8", newline="\n")
    for example in examples:
        for name, figure in example.figures.items():
            (PICTURES / name).write_bytes(small_png(figure))


if __name__ == "__main__":
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(chosen.name, flush=True)
        redraw(chosen)
