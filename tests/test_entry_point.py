"""The command gives no traceback when it is interrupted at once, or cannot write its output."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import nonresp as nr
from tests.support import ROOT

SCRIPT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["scripts"][
    "nonresp"
]
STARTS = {
    "script": "from {} import {} as start; start()".format(*SCRIPT.split(":")),
    "module": "import runpy; runpy.run_module('nonresp', run_name='__main__')",
}
CTRL_C_AT_NUMPY = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(event, details):
    if event == "import" and details[0] == "numpy":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
"""


def started(program, *arguments, stdout=None):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    done = subprocess.run(
        command, cwd=ROOT, env=buffered, stdout=stdout, stderr=subprocess.PIPE, text=True
    )
    return done.returncode, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
def test_ctrl_c_during_imports(start):
    assert started(CTRL_C_AT_NUMPY + start, "--version") == (130, "Interrupted.\n")


@pytest.mark.slow
@pytest.mark.skipif(
    not Path("/dev/full").exists(), reason="There is no device that is always full."
)
@pytest.mark.parametrize(("start", "argument"), [("script", "--version"), ("module", "schema")])
def test_a_full_output_is_an_error(start, argument):
    with Path("/dev/full").open("w") as full:
        status, said = started(STARTS[start], argument, stdout=full)
    assert (status, said) == (1, "Error: The output cannot be written: No space left on device.\n")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="Windows reports a broken pipe in another way.")
@pytest.mark.parametrize("argument", ["--version", "schema"])
def test_a_broken_pipe_ends_quietly(argument):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        assert started(STARTS["script"], argument, stdout=pipe) == (1, "")


def test_every_public_name_loads_and_no_other():
    assert set(nr.__all__) <= set(dir(nr))
    assert all(getattr(nr, name).__name__.endswith(name) for name in nr.__all__)
    assert not hasattr(nr, "Survy")
