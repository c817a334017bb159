"""Writing output so that a failed run leaves the earlier output as it was."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from nonresp.errors import InputError


@contextmanager
def staged_output(out: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `out` if the block succeeds. Delete nothing."""
    out = out.absolute()
    nearest = next(folder for folder in (out, *out.parents) if folder.exists())
    try:
        # On the same disk as the destination, so that each move is atomic.
        stage = Path(tempfile.mkdtemp(prefix=".nonresp-", dir=nearest))
    except OSError as error:
        raise InputError(
            f"Cannot write to '{out}': {error.strerror}. Choose another folder with --out."
        ) from None
    try:
        yield stage
        moves = {file: out / file.relative_to(stage) for file in stage.rglob("*") if file.is_file()}
        for target in moves.values():
            if target.resolve() in {file.resolve() for file in inputs}:
                raise InputError(
                    f"The output would replace its own input, '{target.name}'. Choose another"
                    " folder with --out."
                )
            _check_writable(target)
        for file, target in moves.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _check_writable(target: Path) -> None:
    """Fail before the first move, as when a viewer has locked last year's PDF."""
    try:
        target.open("r+b").close()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(
            f"Cannot replace '{target}': {error.strerror}. Close or move it, and run again."
        ) from None
