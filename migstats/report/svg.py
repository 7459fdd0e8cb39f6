"""Making a figure's SVG small enough to be sent by email."""

from __future__ import annotations

import re

# Coordinates are kept to a tenth of a point, which is finer than a screen or a printer shows.
_STEPS_IN_A_POINT = 10
_OUTLINE = re.compile(r'(<path (?:id="[^"]*" )?d=")([^"]*)')
# Matplotlib writes only these commands, all with absolute coordinates.
_COMMAND = re.compile(r"([MLQCz])([^MLQCz]*)")
_INDENT = re.compile(r">\s*\n\s*<")


def _relative(outline: str) -> str:
    """Each point as a step from the last. Rounding comes first, so that its errors do not add."""
    written = []
    position = (0, 0)
    previous = ""
    for command, numbers in _COMMAND.findall(outline):
        steps = [round(_STEPS_IN_A_POINT * float(x)) for x in numbers.split()]
        start = (0, 0) if command == "M" else position
        offsets = (f"{(x - start[k % 2]) / _STEPS_IN_A_POINT:.10g}" for k, x in enumerate(steps))
        if command == "M":
            written.append(command)
        else:
            written.append(" " if command == previous else command.lower())
        written.append(" ".join(offsets))
        previous = command
        if steps:
            position = steps[-2], steps[-1]
    without_leading_zeros = re.sub(r"(?<!\d)0\.", ".", "".join(written))
    return without_leading_zeros.replace(" -", "-")


def compact(svg: str) -> str:
    """The same picture, with short coordinates and no indentation."""
    svg = _OUTLINE.sub(lambda found: found[1] + _relative(found[2]), svg)
    return _INDENT.sub("><", svg)
