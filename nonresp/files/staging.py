"""Writing output so that a failed run leaves the earlier output as it was, and no file is lost.

A run works in a stage of its own inside the destination, and holds the stage's `lock` while it
lives. It writes to `new`, and moves what it replaces to `old`. The manifest is the last file to
enter `new` and the last to leave, so a stage that has one is part way through its move.
"""

import hashlib
import json
import secrets
import shutil
import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from nonresp.errors import InputError, OutputWarning, quoted
from nonresp.progress import handling

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

MANIFEST = ".nonresp.json"
"""The checksums of the files that we wrote in a folder, to tell them from anyone else's."""

_STAGE_PREFIX = ".nonresp-stage-"


def checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return the folder's manifest. A missing or damaged manifest lists no files."""
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        texts = [*manifest["files"].values(), manifest.get("analysis") or ""]
        if all(isinstance(text, str) for text in texts):
            return manifest
    return {"files": {}}


@contextmanager
def staged_output(out: Path, inputs: Sequence[Path] = (), **notes: str | None) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `out` if the block succeeds.

    No output may replace one of the `inputs`. The `notes` are added to the manifest.
    """
    out = out.absolute()
    # The stage is inside `out`, so that each move is atomic and the files get its permissions.
    stage = out / f"{_STAGE_PREFIX}{secrets.token_hex(4)}"
    try:
        _recover_killed_runs(out, stage)
        with _creating_folders([stage]):
            try:
                with _lock(stage):
                    (stage / "new").mkdir()
                    yield stage / "new"
                    _recover_killed_runs(out, stage)  # another run may have been killed meanwhile
                    _publish(stage, {file.resolve() for file in inputs}, notes)
            finally:
                if not _is_mid_move(stage):
                    shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to '{out}': {error.strerror or error}. Any earlier output is as it was."
            " Run again when that is mended, or choose another folder with --out."
        ) from None


def _recover_killed_runs(out: Path, current_stage: Path) -> None:
    """Finish the move of any run that was killed, and remove its stage."""
    # A run takes its lock before it makes `new`, so one that is just starting is not seen.
    for stage in {new.parent for new in out.glob(f"{_STAGE_PREFIX}*/new")} - {current_stage}:
        with _lock(stage) as is_abandoned, _interrupts_deferred():
            if is_abandoned and _is_mid_move(stage):
                _move_in(stage)
                OutputWarning.warn(
                    f"An earlier run into '{out.name}' was cut off. Its files are now in place."
                )
        if is_abandoned:
            shutil.rmtree(stage, ignore_errors=True)


def _publish(stage: Path, inputs: set[Path], notes: dict[str, str | None]) -> None:
    """Check that the staged files may be written, add the manifest, and move them all in."""
    out, new_checksums = stage.parent, _checksums(stage / "new")
    if not new_checksums:
        return
    for name in new_checksums:
        if (out / name).resolve() in inputs:
            raise InputError(
                f"The output would replace its own input, '{name}'. Choose another folder with"
                " --out."
            )
        _check_writable(out / name)
    manifest = read_manifest(out)
    kept = {name: digest for name, digest in manifest["files"].items() if (out / name).exists()}
    manifest |= {**notes, "files": kept | new_checksums}
    (stage / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
    with _interrupts_deferred():
        ready = (stage / MANIFEST).replace(stage / "new" / MANIFEST)
        try:
            _move_in(stage)
        except OSError:
            ready.unlink()
            raise


def _checksums(folder: Path) -> dict[str, str]:
    files = (file for file in sorted(folder.rglob("*")) if file.is_file() and file.name != MANIFEST)
    return {file.relative_to(folder).as_posix(): checksum(file) for file in files}


def _move_in(stage: Path) -> None:
    """Move whatever is still in the stage's `new` to the destination, or undo the moves made.

    A replaced file that we did not write, or that was edited since, is kept in `replaced-N`.
    """
    out, staged = stage.parent, _checksums(stage / "new")
    recorded = read_manifest(out)["files"]
    present = [name for name in staged if (out / name).exists()]
    foreign = [
        name for name in present if checksum(out / name) not in (staged[name], recorded.get(name))
    ]
    aside = next(filter(_holds_no_files, (out / f"replaced-{number}" for number in count(1))))
    moves = [(out / name, (aside if name in foreign else stage / "old") / name) for name in present]
    moves += [(stage / "new" / name, out / name) for name in (*staged, MANIFEST)]
    with _creating_folders(target.parent for _, target in moves):
        for done, (file, target) in enumerate(moves):
            try:
                file.replace(target)
            except OSError:
                _undo(moves[:done], out)
                raise
    if foreign:
        OutputWarning.warn(
            f"{quoted(foreign)} had been edited, or came from elsewhere. What was there is now in"
            f" '{aside.name}'."
        )


def _holds_no_files(folder: Path) -> bool:
    """Return whether a folder is free to use. A killed run may have made it and left it empty."""
    return not any(path.is_file() for path in (folder, *folder.rglob("*")))


def _undo(moves: list[tuple[Path, Path]], out: Path) -> None:
    try:
        for file, target in reversed(moves):
            target.replace(file)
    except OSError as error:
        raise InputError(
            f"'{out}' is only part written, and cannot be put back: {error.strerror}. No file is"
            " lost. Run again when that is mended."
        ) from None


@contextmanager
def _creating_folders(folders: Iterable[Path]) -> Iterator[None]:
    """Make the folders that are missing, and afterwards remove those of them that are empty."""
    paths = {path for folder in folders for path in (folder, *folder.parents)}
    missing = sorted(path for path in paths if not path.exists())
    try:
        for folder in missing:
            folder.mkdir(exist_ok=True)
        yield
    finally:
        for folder in reversed(missing):
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def _lock(stage: Path) -> Iterator[bool]:
    """Yield whether the lock was free. The system releases it however the process ends."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context((stage / "lock").open("ab"))
            if sys.platform == "win32":
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            free = True
        except OSError:  # On a disk without locks too, so that no stage there is taken for dead.
            free = False
        yield free


def _is_mid_move(stage: Path) -> bool:
    return (stage / "new" / MANIFEST).exists()


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold an interrupt back, so that the folder is never half old and half new."""
    deferred: list[int] = []
    with handling(
        lambda signal_number, _: deferred.append(signal_number), signal.SIGINT, signal.SIGTERM
    ):
        yield
    for signal_number in deferred:
        signal.raise_signal(signal_number)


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
