"""Progress on standard error: a bar on a terminal, or a line for each new leader."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

from rich import progress
from rich.console import Console
from rich.table import Column

_PATIENCE = 2.0  # seconds that a fit runs before a bar appears unasked
_BAR_WIDTH = 12
_terminal = threading.Lock()  # held by the fit that has the bar, so that fits inside it draw none

_Show = Callable[[int, str, str], None]  # takes the count, a detail that follows it, and the status


class Progress:
    """Follows a search. A result has ``rows``, ``score`` and ``problem``."""

    def __init__(self, describe: Callable[[Any], str], show: _Show) -> None:
        self._describe, self._show = describe, show
        self._count, self._status = 0, "starting"
        self._best: tuple[int, float] | None = None

    def notify(self, result: Any, count: int | None = None, detail: str = "") -> None:
        """``count`` replaces the number of results so far. Only the bar shows ``detail``."""
        self._count = self._count + 1 if count is None else count
        place = -result.rows, result.score
        if not result.problem and (self._best is None or place < self._best):
            self._best, self._status = place, f"best: {self._describe(result)}"
        self._show(self._count, detail, self._status)

    def final_fit(self) -> None:
        self._show(self._count, "", "fitting the final model")


@contextmanager
def show_progress(
    verbose: int | None,
    describe: Callable[[Any], str],
    total: int | None = None,
    unit: Literal["trial", "setting"] = "trial",
) -> Iterator[Progress]:
    """``verbose`` is 1 for always, 0 for never, and None for long fits that someone is watching."""
    # A total of trials is only a limit, which a plan may not reach, so it is not written out.
    out_of = f"/{total}" if total and unit == "setting" else ""
    wanted = _in_main_thread() if verbose is None else verbose
    if wanted and _can_draw() and _terminal.acquire(blocking=False):
        try:
            with _bar(total, f"{out_of} {unit}s", 0 if verbose else _PATIENCE) as show:
                yield Progress(describe, show)
        finally:
            _terminal.release()
    else:
        yield Progress(describe, _lines(unit, out_of) if verbose else lambda *shown: None)


def _in_main_thread() -> bool:
    """Workers inherit the terminal, and their bars would overwrite one another."""
    main = threading.current_thread() is threading.main_thread()
    return main and multiprocessing.parent_process() is None


def _can_draw() -> bool:
    # rich alone would also draw into a file, if the environment forces colour.
    try:
        return sys.stderr.isatty() and Console(stderr=True).is_interactive
    except (AttributeError, ValueError):  # there is no standard error, or it is closed
        return False


def _lines(unit: str, out_of: str) -> _Show:
    last = "starting"

    def show(count: int, detail: str, status: str) -> None:
        nonlocal last
        if status != last:
            print(f"{unit} {count:>3}{out_of}  {status}", file=sys.stderr, flush=True)
        last = status

    return show


@contextmanager
def _bar(total: int | None, counted: str, delay: float) -> Iterator[_Show]:
    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TimeElapsedColumn(),
        progress.BarColumn(_BAR_WIDTH),
        progress.TextColumn(
            "{task.completed}{task.description}",
            markup=False,
            table_column=Column(no_wrap=True, ratio=1),
        ),
        console=Console(stderr=True, highlight=False),
        transient=True,
        expand=True,
        # rich would send what the program prints to the bar's own stream.
        redirect_stdout=False,
        redirect_stderr=False,
    )
    # The final fit is one step more, which keeps the clock running after the last trial.
    task = bar.add_task(f"{counted}  starting", total=total and total + 1)

    def show(count: int, detail: str, status: str) -> None:
        bar.update(task, completed=count, description=f"{counted}{detail}  {status}")

    # A timer, because one trial or the final fit may be all that takes long.
    timer = threading.Timer(delay, bar.start)
    timer.daemon = True
    timer.start()
    try:
        yield show
    finally:
        timer.cancel()
        timer.join()
        bar.stop()
