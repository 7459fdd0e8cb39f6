"""Sizes past which migstats refuses at once rather than exhaust the memory."""

from __future__ import annotations

import math
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from .errors import LimitError

# Requests smaller than this are not worth a question to the operating system.
_SMALL = 32_000_000
_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")


@dataclass(slots=True)
class Limits:
    """Adjustable limits: assign to an attribute of ``migstats.limits``.

    Attributes
    ----------
    table_cells : int
        Cells that a model or a reader may hold in memory at once.
    coefficients : int
        Coefficients, or absorbed levels, whose whole covariance may be formed.
    file_bytes : int
        The size of a file that :func:`read_flows` opens, once any gzip is undone.
    workbook_bytes : int
        The unpacked size of a workbook.
    jackknife_rows : int
        Rows times zones, which is what the jackknife refits in all.
    """

    table_cells: int = 150_000_000
    coefficients: int = 8_000
    file_bytes: int = 4_000_000_000
    workbook_bytes: int = 2_000_000_000
    jackknife_rows: int = 300_000_000


limits = Limits()


def _kernel_figures(name: str) -> dict[str, int]:
    """The sizes, in bytes, that a Linux status file lists; none on other systems."""
    with suppress(OSError, ValueError):
        rows = map(str.split, (_PROC / name).read_text("latin-1").splitlines())
        return {row[0].rstrip(":"): 1024 * int(row[1]) for row in rows if row[2:] == ["kB"]}
    return {}


@cache
def _limit_files(groups: str, root: Path) -> list[Path]:
    """The files that bound the memory of these control groups, and of those above them."""
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    with suppress(ValueError):
        for line in groups.splitlines():
            _, kinds, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                if not kinds:
                    files.append(root / folder / "memory.max")
                elif kinds == "memory":
                    files.append(root / "memory" / folder / "memory.limit_in_bytes")
    return list(dict.fromkeys(files))


def _container_bytes() -> float:
    """The tightest bound that the process's control group, or one above it, sets."""
    groups = ""
    with suppress(OSError, ValueError):
        groups = (_PROC / "self/cgroup").read_text()
    most = math.inf
    for file in _limit_files(groups, _CGROUPS):
        with suppress(OSError, ValueError):
            most = min(most, int(file.read_text()))
    return most


def free_memory() -> float:
    """Bytes that this process can still get: infinite if the system does not say.

    Other programs' use is left out, so that the same job always gets the same answer.
    """
    own = _kernel_figures("self/status")
    machine = _kernel_figures("meminfo")
    room = _container_bytes()
    if sys.platform != "win32":
        with suppress(OSError, ValueError):
            pages = os.sysconf("SC_PHYS_PAGES")
            if pages > 0:
                room = min(room, pages * os.sysconf("SC_PAGE_SIZE"))
    room += machine.get("SwapTotal", 0) - own.get("RssAnon", own.get("VmRSS", 0))
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            most = resource.getrlimit(kind)[0]
            if most != resource.RLIM_INFINITY:
                room = min(room, most - own.get(used, 0))
    return max(room, 0)


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work whose estimated peak is more than the process can still get."""
    if n_bytes > _SMALL and n_bytes > (free := free_memory()):
        raise LimitError(
            f"{what} needs about {n_bytes / 1e9:,.2f} GB of memory, over the limit of "
            f"{free / 1e9:,.2f} GB that this process can still get. {remedy}"
        )


def check_cells(cells: int, what: str, remedy: str, bytes_each: float = 8) -> None:
    """Refuse too many cells; ``bytes_each`` counts the working copies of a cell too."""
    if cells > limits.table_cells:
        raise LimitError(
            f"{what} needs {cells:,} cells, over the limit of {limits.table_cells:,}. {remedy} "
            "If the memory allows it, raise migstats.limits.table_cells."
        )
    check_memory(cells * bytes_each, what, remedy)


def check_coefficients(count: int, remedy: str) -> None:
    """Refuse to form the covariance of too many coefficients."""
    if count > limits.coefficients:
        raise LimitError(
            f"The covariance of {count:,} coefficients is over the limit of "
            f"{limits.coefficients:,}. {remedy} Or raise migstats.limits.coefficients."
        )


def check_bytes(size: int, limit: str, what: str) -> None:
    most = getattr(limits, limit)
    if size > most:
        raise LimitError(
            f"{what} is over the limit of {most:,} bytes. Split it, or if the memory allows it, "
            f"raise migstats.limits.{limit}."
        )
