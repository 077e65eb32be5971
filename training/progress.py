"""What long commands tell the user on the way: a progress bar, and remarks."""

import sys

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from training.terminal import printable


def say(*remarks: str) -> None:
    """Print on standard error, above any bar."""
    for remark in remarks:
        print(f"capenvs: {printable(remark)}", file=sys.stderr, flush=True)


def bar(shown: bool | None) -> Progress:
    """A bar on standard error. With None, it is shown only in a terminal or a notebook."""
    console = Console(stderr=True, markup=False, highlight=False)
    if shown is None:
        shown = console.is_terminal or console.is_jupyter
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    return Progress(*columns, console=console, disable=not shown, redirect_stdout=False)
