"""Finding the file to read, and refusing one that is not whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._output import PathLike


def existing_file(fname: PathLike) -> Path:
    """Return the path of a file that holds something."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if not path.stat().st_size:
        raise ValueError(f"{path} is empty. Copy or export it again.")
    return path


def damaged(path: Path, cause: str) -> ValueError:
    """Return the error for a file that contradicts itself."""
    return ValueError(
        f"{path} is truncated or damaged: {cause}. Copy or export it again."
    )


def check_size(path: Path, claimed: int, held: int | None = None) -> None:
    """Raise unless the file holds the bytes that its header claims."""
    held = path.stat().st_size if held is None else held
    if held < claimed:
        raise damaged(path, f"its header calls for {claimed} bytes, but it has {held}")


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Name the file and the expected format in whatever a parser trips over."""
    try:
        yield
    except (FileNotFoundError, PermissionError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        if isinstance(error, ValueError) and str(path.parent / path.stem) in str(error):
            raise
        cause = f"no field {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(
            f"{path} cannot be read as {kind} "
            f"({cause.strip().rstrip('.') or type(error).__name__}). It is truncated, "
            "damaged or in another format: copy or export it again."
        ) from error
