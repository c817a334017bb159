"""What a long wait shows, and what an interrupt leaves. Work waits for its display, not a clock."""

import inspect
import io
import os
import sys
import threading

import nbformat
import pandas as pd
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

import nonresp as nr
from nonresp import progress
from nonresp.estimation.study import Study
from nonresp.progress import announce, working
from nonresp.rendering.execute import execute
from tests.support import small


class Screen(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def wait_for(self, words):
        with self.changed:
            assert self.changed.wait_for(lambda: words in self.getvalue(), 60)


@pytest.fixture
def screen(monkeypatch):
    """Makes standard error a terminal of this width, or with 0 a file, and sets the delay."""

    def attach(columns=60, delay=0):
        monkeypatch.setattr(sys, "stderr", Screen())
        monkeypatch.setattr(progress, "_terminal_width", lambda: columns)
        monkeypatch.setattr(progress, "DELAY", delay)
        monkeypatch.setattr(progress, "TICK", 0.001)
        return sys.stderr

    return attach


@pytest.mark.parametrize("columns", [0, 60])
def test_quick_work_shows_nothing(screen, run, analysis, columns):
    shown = screen(columns, delay=600)
    small("RRRN").adjust(nr.Classes()).total("y")
    assert (shown.getvalue(), run("estimate", analysis).stderr) == ("", "")


def test_a_slow_method_shows_without_announcing_and_an_interrupt_clears_it(screen, monkeypatch):
    survey, threads, shown = small("RRRN"), threading.enumerate(), screen()

    def slow(*_):
        shown.wait_for("Estimating (")
        raise KeyboardInterrupt

    monkeypatch.setattr(Study, "estimates", slow)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            survey.estimates("y")
        assert shown.getvalue().endswith(f"\r{' ' * 59}\r")
        assert "\n" not in shown.getvalue()
        assert set(threading.enumerate()) <= set(threads)
        shown.truncate(shown.seek(0))


def test_inner_work_shares_the_line_and_hands_it_back(screen):
    shown = screen()
    with working("Outer"):
        threads = threading.enumerate()
        with working("Inner"):
            announce("Inner", 0.47)
            shown.wait_for("Inner [####------] 47% (")
            assert set(threading.enumerate()) <= set(threads)
        shown.truncate(shown.seek(0))
        shown.wait_for("Outer (")


def test_a_line_never_wraps(screen):
    shown = screen(columns=11)
    with working("漁" * 20):
        shown.wait_for(f"\r{'漁' * 5}\r")


def test_off_a_terminal_only_the_command_leaves_a_log(screen):
    shown, threads = screen(columns=0), threading.enumerate()
    with working("A script"):
        assert set(threading.enumerate()) <= set(threads)
    with working("Working", logged=True):
        announce("Simulating", 0.47)
        shown.wait_for("Simulating: 40%\n")
        announce("Simulating", 0.5)
        shown.wait_for("Simulating: 50%\n")
    assert shown.getvalue().count("40%") == 1


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_is_told_from_a_file(monkeypatch, tmp_path):
    near, far = os.openpty()
    with os.fdopen(near), os.fdopen(far, "w") as terminal, (tmp_path / "log").open("w") as file:
        for stream in (file, io.StringIO(), None, terminal):
            monkeypatch.setattr(sys, "stderr", stream)
            assert (progress._display() is None) == (stream is not terminal)


def test_methods_keep_their_signatures_and_warn_at_the_callers_line():
    assert list(inspect.signature(nr.Survey).parameters) == ["frame", "design", "status"]
    with pytest.warns(nr.SurveyWarning) as caught:
        nr.Survey(pd.DataFrame({"y": [1, 3, None]})).mean("y")
    assert {warning.filename for warning in caught} == {__file__}


CELL = """\
import threading
from nonresp import progress
progress.DELAY = 0
before = threading.active_count()
with progress.working("Waiting"):
"""


@pytest.mark.slow
def test_jupyter_shows_one_display_and_an_interrupt_empties_it():
    manager = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    manager.start_kernel()
    client, messages = manager.client(), []

    def receive(message):
        if "display_data" in message["msg_type"]:
            messages.append(message)
        if message["msg_type"] == "display_data":
            manager.interrupt_kernel()

    try:
        client.start_channels()
        client.wait_for_ready(120)
        cell = CELL + "    while True: threading.Event().wait(0.01)"
        reply = client.execute_interactive(cell, output_hook=receive, timeout=120)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    first, *_, last = (message["content"] for message in messages)
    assert reply["content"]["ename"] == "KeyboardInterrupt"
    assert first["data"]["text/plain"].startswith("Waiting (")
    assert (last["data"], last["transient"]) == ({}, first["transient"])
    assert [message["msg_type"] for message in messages].count("display_data") == 1


@pytest.mark.slow
def test_an_executed_notebook_holds_no_progress(tmp_path):
    cell = nbformat.v4.new_code_cell(CELL + "    assert threading.active_count() <= before")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "own.ipynb")
    assert execute(tmp_path / "own.ipynb", tmp_path).cells[0].outputs == []
