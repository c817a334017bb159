"""A user's own notebook, and what becomes of its kernel."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import nullcontext
from contextvars import Context

import nbformat
import psutil
import pytest
from jupyter_core.utils import ensure_event_loop

from nonresp.errors import OutputWarning, collected_warnings
from nonresp.progress import handling
from nonresp.rendering.cells import as_markdown
from nonresp.rendering.document import run as run_program
from nonresp.rendering.execute import execute, side_by_side
from tests.support import edit, visible_text

pytestmark = pytest.mark.slow


def with_notebook(analysis, *sources, parameter="analysis"):
    cells = [nbformat.v4.new_code_cell(f"{parameter} = ''", metadata={"tags": ["parameters"]})]
    cells += map(nbformat.v4.new_code_cell, sources)
    nbformat.write(nbformat.v4.new_notebook(cells=cells), analysis.parent / "own.ipynb")
    edit(analysis, "outcomes:", "notebook: own.ipynb\noutcomes:")


def test_the_users_notebook_gets_this_runs_analysis(run, analysis, tmp_path):
    payload = "'); raise SystemExit #{x}"
    edit(analysis, "{year: 2003}", "{year: 2003, note: ''}\ndescription: '{note}'")
    with_notebook(
        analysis,
        "import nonresp as nr\nown = nr.load_analysis(analysis)\nown.estimates().round()",
        "print(own.options.description, open('survey-2003.csv').readline())",
        "import matplotlib.pyplot as plt\nplt.plot([1, 2]);",
        "cycle = [open('unclosed.txt', 'w')]\ncycle.append(cycle)\ncycle[0].write('kept');",
    )
    out = tmp_path / "out"
    assert run("report", analysis, "-p", f"note={payload}", "--out", out).exit_code == 0
    text = visible_text(out / "report.html")
    assert "620.0" in text
    assert f"{payload} region,status" in text
    assert 'src="data:image/png' in (out / "report.html").read_text(encoding="utf-8")
    assert "analysis.yml" not in (out / "report.ipynb").read_text(encoding="utf-8")
    assert (analysis.parent / "unclosed.txt").read_text() == "kept"


def test_a_notebook_that_would_ignore_the_analysis_is_refused(run, analysis):
    with_notebook(analysis, parameter="survey")
    result = run("report", analysis)
    assert (result.exit_code, "tagged 'parameters'" in result.stderr) == (2, True)


def test_parameters_left_by_an_earlier_run_are_ignored(tmp_path):
    first = nbformat.v4.new_code_cell("kind = 'deer'", metadata={"tags": ["parameters"]})
    stale = nbformat.v4.new_code_cell("kind = 'elk'", metadata={"tags": ["injected-parameters"]})
    last = nbformat.v4.new_code_cell("print(kind)")
    nbformat.write(nbformat.v4.new_notebook(cells=[first, stale, last]), tmp_path / "own.ipynb")
    assert "deer" in as_markdown(execute(tmp_path / "own.ipynb", tmp_path))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_the_output_and_no_kernel(analysis, tmp_path, sent):
    with_notebook(
        analysis,
        "import os, pathlib, time\npathlib.Path('p').write_text(str(os.getpid()))\n"
        "os.rename('p', 'pid')\ntime.sleep(600)",
    )
    (out := tmp_path / "out").mkdir()
    (out / "estimates.csv").write_text("last year")
    command = [sys.executable, "-m", "nonresp", "report", analysis, "--out", out]
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while not (analysis.parent / "pid").exists():
            assert process.poll() is None
            time.sleep(0.1)
        process.send_signal(sent)
        assert process.wait(120) == 130
    assert not psutil.pid_exists(int((analysis.parent / "pid").read_text()))
    assert {file.name: file.read_text() for file in out.iterdir()} == {"estimates.csv": "last year"}


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
def test_a_failure_stops_a_renderer_with_its_children_and_nothing_else(tmp_path, monkeypatch):
    def task(fails):
        if not fails:  # Quarto too is a script that starts the real program.
            run_program(["sh", "-c", "sleep 600 & echo $! > p; mv p pid; wait"], tmp_path)
        while not (tmp_path / "pid").exists():
            time.sleep(0.01)
        if fails:  # The caller's own code may start a process while our work runs.
            bystanders.append(subprocess.Popen(["cat"], stdin=subprocess.PIPE))
        raise KeyboardInterrupt

    bystanders = []
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    with pytest.raises(KeyboardInterrupt):
        side_by_side(task, [True, False])  # returns only once `sleep` lets go of its pipes
    with bystanders[0] as bystander:
        assert bystander.poll() is None


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_second_interrupt_does_not_cut_the_clearing_up_short(monkeypatch):
    def kill():
        signal.raise_signal(signal.SIGINT)
        killed.set()

    def task(_):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        killed.wait(10)

    killed = threading.Event()
    monkeypatch.setattr("nonresp.rendering.execute.tracking_children", lambda: nullcontext(kill))
    with handling(signal.default_int_handler, signal.SIGINT), pytest.raises(KeyboardInterrupt):
        side_by_side(task, [None])
    assert killed.is_set()


def test_tasks_side_by_side_share_our_warnings_but_not_an_event_loop():
    def work(_):
        OutputWarning.warn("from a task")
        loops.append(ensure_event_loop())

    def run():
        with collected_warnings() as notes:
            side_by_side(work, [1])
        return notes

    loops, context = [], Context()
    mine = context.run(ensure_event_loop)
    assert context.run(run) == ["from a task"]
    assert loops[0] is not mine
    for loop in (mine, *loops):
        loop.close()
