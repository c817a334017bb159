import subprocess
import sys

IMPORT = """
import warnings
import nonresp

print([rule for rule in warnings.filters if "Field name" in str(rule)])
"""


def test_the_option_named_of_neither_warns_nor_leaves_a_filter_behind():
    command = [sys.executable, "-W", "error::UserWarning", "-c", IMPORT]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout.strip()) == (0, "[]"), result.stderr
