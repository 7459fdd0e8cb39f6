"""Passes over every pair, shared among the workers of an executor.

The zones are cut into blocks, and the pairs of blocks are dealt out to *tasks*. A task builds its
tiles one after another and hands them to a *job*, which reduces them to a few arrays. The tasks'
arrays are combined in a fixed order, so no result depends on which worker finishes first.
"""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...._support.errors import InputTypeError
from ...._support.progress import Progress
from ....numerics.arrays import Floats
from .memory import affordable_tasks
from .table import ImplicitPairs
from .tiles import Grid, Tile

# Each item holds the tiles between two blocks of zones: one for each live direction and period.
Tiles = Iterator[Iterator[Tile]]
# A job is pickled for workers in other processes, so it must not be a closure.
Job = Callable[[Grid, Tiles], list[np.ndarray]]

# More tasks than workers keep them all busy to the end of a pass, and show its progress.
_USUAL_TASKS = 16
_TASKS_PER_CORE = 2
# But each task returns arrays for every zone, so it should have about this much to do.
_BLOCK_PAIRS_PER_TASK = 4


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _deal_blocks(table: ImplicitPairs) -> list[list[list[int]]]:
    """For each task, its pairs of blocks. Those without a live tile are left out."""
    is_live = table.live_tiles.any(axis=0)
    block_pairs = np.argwhere(np.triu(is_live | is_live.T))
    wanted = max(_USUAL_TASKS, _TASKS_PER_CORE * cores())
    worthwhile = math.ceil(len(block_pairs) * table.n_periods / _BLOCK_PAIRS_PER_TASK)
    n_tasks = min(wanted, worthwhile, len(block_pairs))
    return [block_pairs[task::n_tasks].tolist() for task in range(n_tasks)]


def _run_task(grid: Grid, job: Job, block_pairs: Sequence[Sequence[int]]) -> list[np.ndarray]:
    # Excluded pairs may have no value, and a trial step may overflow: callers check the sums.
    with np.errstate(all="ignore"):
        return job(grid, (grid.tiles_between(*blocks) for blocks in block_pairs))


class Passes:
    """Runs jobs over all the tiles.

    ``visited`` counts the pairs so far, and ``stage`` is what the line of progress says.
    """

    def __init__(self, executor: Executor, progress: Progress) -> None:
        self._executor = executor
        self._progress = progress
        self.visited = 0
        self.stage = ""

    def show(self, detail: str) -> None:
        self._progress(f"{self.stage}, {detail}")

    def map(self, function: Callable[[Any], Floats], items: Iterable[Any]) -> Iterable[Floats]:
        """Share other work than a pass among the threads. The caller checks for overflow."""

        def quietly(item: object) -> Floats:
            with np.errstate(all="ignore"):
                return function(item)

        return self._executor.map(quietly, items)

    def by_task(self, grid: Grid, job: Job) -> Iterator[list[np.ndarray]]:
        """One pass, which gives each task's arrays in turn."""
        tasks = _deal_blocks(grid.table)
        n_tasks = len(tasks)
        # Other executors may have the memory of other machines.
        is_local = isinstance(self._executor, ThreadPoolExecutor | ProcessPoolExecutor)
        at_once = affordable_tasks(grid, n_tasks) if is_local else n_tasks
        waiting = iter(tasks)
        pending: deque[Future[list[np.ndarray]]] = deque()
        self.visited += grid.table.count_in_live_tiles
        try:
            for done in range(n_tasks):
                for block_pairs in islice(waiting, at_once - len(pending)):
                    pending.append(self._executor.submit(_run_task, grid, job, block_pairs))
                self.show(f"{done / n_tasks:.0%} of a pass over the pairs")
                # A task that is dropped from the list frees its arrays.
                yield pending.popleft().result()
        finally:
            for task in pending:
                task.cancel()

    def total(self, grid: Grid, job: Job) -> list[Floats]:
        """One pass, with each array summed over the tasks."""
        parts = self.by_task(grid, job)
        sums = next(parts)
        with np.errstate(all="ignore"):
            for part in parts:
                sums = [so_far + more for so_far, more in zip(sums, part, strict=True)]
        return sums

    def joined(self, grid: Grid, job: Job) -> list[np.ndarray]:
        """One pass, with each array concatenated over the tasks."""
        return [np.concatenate(pieces) for pieces in zip(*self.by_task(grid, job), strict=True)]


@contextmanager
def running(executor: Executor | None, shown: bool | None) -> Iterator[Passes]:
    """Passes on the executor, which is left open, or else on a thread for each core."""
    if executor is not None and not isinstance(executor, Executor):
        raise InputTypeError(
            "executor= takes a concurrent.futures executor. For Dask, pass client.get_executor()."
        )
    progress = Progress(shown)
    with ExitStack() as stack:
        stack.callback(progress, "")
        # The tiles are the unit of work: BLAS's own threads would only compete with ours.
        stack.enter_context(threadpool_limits(1, "blas"))
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(cores()))
        yield Passes(executor, progress)
