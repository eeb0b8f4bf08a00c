"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich import progress
from rich.console import Console

from ..search.outcome import Outcome


@contextmanager
def show_progress(verbose: int, total: int | None) -> Iterator[Callable[[Outcome], None]]:
    """A callback for finished trials: a bar on a terminal, or else a line for each new leader."""
    if not verbose:
        yield lambda outcome: None
        return
    console = Console(stderr=True, markup=False, highlight=False)
    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(20),
        progress.TextColumn("{task.completed} trials  {task.description}", markup=False),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task("", total=total)
    best: Outcome | None = None
    count = 0

    def notify(outcome: Outcome) -> None:
        nonlocal best, count
        count += 1
        bar.advance(task)
        if outcome.problem or (best and (-outcome.rows, outcome.score) >= (-best.rows, best.score)):
            return
        best = outcome
        text = f"best: {best.candidate.family}, {best.score:.1f} nats on {best.rows:,} rows"
        bar.update(task, description=text)
        if not console.is_terminal:
            console.print(f"trial {count:>3}  {text}")

    with bar if console.is_terminal else nullcontext():
        yield notify
