"""The oldest Typst that the package accepts can write its PDF."""

import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

COMPILE = """
import sys, typst
assert typst.__file__.startswith(sys.argv[1]) and issubclass(typst.TypstError, Exception)
sys.stdout.buffer.write(typst.compile(sys.argv[2], root=sys.argv[1], pdf_standards=["ua-1"]))
"""


@pytest.mark.slow
def test_the_lowest_typst_writes_pdf_ua(tmp_path):
    (bound,) = re.findall(r'"typst>=([\d.]+)', (ROOT / "pyproject.toml").read_text("utf-8"))
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--only-binary=:all:"]
    install += ["--retries=0", "--timeout=10", f"--target={tmp_path}", f"typst=={bound}"]
    try:
        done = subprocess.run(install, capture_output=True, text=True, timeout=45)
    except subprocess.TimeoutExpired:
        pytest.skip("The package index is too slow.")
    if re.search("from versions: none|No module named pip", done.stderr):
        pytest.skip("No package index can be reached.")
    assert done.returncode == 0, done.stderr

    (source := tmp_path / "page.typ").write_text('#set document(title: "Deer")\nHarvest')
    done = subprocess.run(
        [sys.executable, "-c", COMPILE, tmp_path, source],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
    )
    assert b"pdfuaid" in done.stdout, done.stderr.decode()
