"""Where the command starts. Nothing slow is imported until Ctrl-C can be answered."""

import errno
import os
import signal
import sys
from contextlib import suppress
from os import _exit

_WRITE_FAILURES = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EPIPE, errno.EBADF


def main() -> None:
    """Run the command, with no traceback for Ctrl-C or for output that cannot be written."""
    usual_handler = signal.getsignal(signal.SIGINT)
    if usual_handler is signal.default_int_handler:  # A background job ignores Ctrl-C.
        signal.signal(signal.SIGINT, _exit_at_once)
    from nonresp.cli import app

    try:
        signal.signal(signal.SIGINT, usual_handler)
        try:
            app(prog_name="nonresp")
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except KeyboardInterrupt:
        _exit_at_once()
    except OSError as error:
        if error.errno not in _WRITE_FAILURES:
            raise
        if error.errno != errno.EPIPE:  # A reader such as `head` stops on purpose.
            _tell(f"Error: The output cannot be written: {error.strerror}.")
        # Python would try again to write what is left, as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(1)


def _exit_at_once(*_: object) -> None:
    """Exit as after Ctrl-C, but raise nothing: a library being imported may catch any exception."""
    _tell("Interrupted.")
    _exit(128 + signal.SIGINT)


def _tell(message: str) -> None:
    with suppress(OSError):
        os.write(2, f"{message}\n".encode())


if __name__ == "__main__":
    main()
