"""The library leaves the settings of the whole process as it found them."""

import subprocess
import sys
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from nonresp.weighting.algebra import one_blas_thread
from tests.support import ROOT

WATCHED_RUN = """
import gc, warnings
import formulaic, numpy, openpyxl, pandas, pydantic, scipy.sparse, scipy.special, scipy.stats

def settings():
    return gc.isenabled(), gc.get_threshold(), warnings.showwarning, list(warnings.filters)

before, gc.disable = settings(), None
import nonresp as nr
from nonresp.errors import collected_warnings
from nonresp.teaching import studies

analysis = nr.load_analysis("analyses/deer.yml")
notes = studies.begin(analysis, nr.Classes)
with collected_warnings():
    analysis.adjusted.total("harvest", variance=nr.Bootstrap(5))
    assert settings() == before
assert settings() == before
"""


@pytest.mark.slow
def test_importing_reading_and_estimating_change_no_setting():
    done = subprocess.run([sys.executable, "-c", WATCHED_RUN], cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_the_blas_limit_is_lifted_in_whatever_order_threads_finish():
    def threads():
        return {
            library["num_threads"]
            for library in threadpool_info()
            if "numpy" in library["filepath"]
        }

    def second():
        with one_blas_thread():
            second_entered.set()
            first_left.wait()

    second_entered, first_left = threading.Event(), threading.Event()
    with threadpool_limits(2):
        before = threads()
        with one_blas_thread():
            (thread := threading.Thread(target=second)).start()
            second_entered.wait()
            meanwhile = threads()
        first_left.set()
        thread.join()
        assert (min(meanwhile), threads()) == (1, before)
