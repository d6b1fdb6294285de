"""Running a command, and turning what goes wrong into one message."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ._parser import build_parser

# Advice meant for Python, and what it is called on the command line.
_FLAGS = {
    "overwrite=True": "--overwrite",
    "n_states=": "--n-states ",
    "samples='all'": "--samples all",
    "backfit='samples'": "--backfit samples",
    "set_montage": "set_montage (--montage)",
    "Interpolate bad channels first": "Pass --interpolate-bads",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : list of str | None
        The arguments after the program's name. ``None`` takes those of the process.

    Returns
    -------
    status : int
        0 on success, 1 after an error and 130 after an interruption.
    """
    args = build_parser().parse_args(argv)
    try:
        import mne

        from .._messages import progress_bars
        from . import _commands

        quiet_mne, bars = mne.use_log_level("warning"), progress_bars(not args.quiet)
        with quiet_mne, bars, _gathered_warnings() as notes:
            summary = getattr(_commands, args.command)(args, notes)
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are as they were.", file=sys.stderr)
        return 130
    except Exception as error:
        if args.debug:
            raise
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
        kind = "" if expected else f"{type(error).__name__}: "
        lines = [f"{kind}{error}", *getattr(error, "__notes__", [])]
        print(f"mne-microstates: error: {_reword(' '.join(lines))}", file=sys.stderr)
        return 1
    if not args.quiet:
        print(summary)
    return 0


def _reword(message: str) -> str:
    for python, flag in _FLAGS.items():
        message = message.replace(python, flag)
    return message


@contextmanager
def _gathered_warnings() -> Iterator[list[str]]:
    """Print each warning about the data once, as a line, and keep it for the report."""
    notes: list[str] = []

    def show(message: Any, category: type[Warning], *where: Any) -> None:
        text = _reword(str(message))
        if not issubclass(category, RuntimeWarning | UserWarning):
            usual(message, category, *where)
        elif text not in notes:
            notes.append(text)
            print(f"Note: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("always", UserWarning)
        usual, warnings.showwarning = warnings.showwarning, show  # type: ignore[assignment]
        yield notes
