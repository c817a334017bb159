"""Writing output so that a failed run leaves the earlier output as it was, and no file is lost."""

import hashlib
import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from nonresp.errors import InputError, quoted, warn

MANIFEST = ".nonresp.json"
"""The checksums of the files that we wrote in a folder, to tell them from anyone else's."""


def checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {**manifest, "files": dict(manifest["files"])}
    except (OSError, ValueError, TypeError, KeyError):
        return {"files": {}}


@contextmanager
def staged_output(out: Path, inputs: Sequence[Path] = (), **notes: str | None) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `out` if the block succeeds.

    `notes` go in the manifest.
    """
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
        _publish(stage, out, {file.resolve() for file in inputs}, notes)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _publish(stage: Path, out: Path, inputs: set[Path], notes: dict[str, str | None]) -> None:
    files = (file for file in sorted(stage.rglob("*")) if file.is_file())
    new = {file.relative_to(stage).as_posix(): checksum(file) for file in files}
    if not new:
        return
    for name in new:
        if (out / name).resolve() in inputs:
            raise InputError(
                f"The output would replace its own input, '{name}'. Choose another folder with"
                " --out."
            )
        _check_writable(out / name)
    manifest = read_manifest(out)
    foreign = [
        name
        for name, fresh in new.items()
        if (out / name).exists()
        and checksum(out / name) not in (fresh, manifest["files"].get(name))
    ]
    aside = next(out / f"replaced-{n}" for n in count(1) if not (out / f"replaced-{n}").exists())
    manifest |= {**notes, "files": manifest["files"] | new}
    (stage / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
    moves = [(out / name, aside / name) for name in foreign]
    moves += [(stage / name, out / name) for name in (*new, MANIFEST)]
    with _undisturbed():
        for file, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
    if foreign:
        warn(
            f"{quoted(foreign)} had been edited, or came from elsewhere. What was there is now in"
            f" '{aside.name}'."
        )


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Hold an interrupt back, so that the folder is never half old and half new."""
    main = threading.current_thread() is threading.main_thread()
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda arrived, _: held.append(arrived))
        for number in (signal.SIGINT, signal.SIGTERM) * main
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    for arrived in held:
        signal.raise_signal(arrived)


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
