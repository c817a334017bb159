"""Writes the synthetic lakes' value labels as a SAS catalog, with the ReadStat C library.

Neither pyreadstat nor R's haven can write one, and ReadStat's are sound only with a single format.
"""

import ctypes
from ctypes import c_double, c_size_t, c_ssize_t, c_void_p
from ctypes.util import find_library
from pathlib import Path

DOUBLE = 5

readstat = ctypes.CDLL(find_library("readstat"))
readstat.readstat_writer_init.restype = readstat.readstat_add_label_set.restype = c_void_p
written = bytearray()


@ctypes.CFUNCTYPE(c_ssize_t, c_void_p, c_size_t, c_void_p)
def collect(data, size, _):
    written.extend(ctypes.string_at(data, size))
    return size


writer = c_void_p(readstat.readstat_writer_init())
readstat.readstat_set_data_writer(writer, collect)
labels = c_void_p(readstat.readstat_add_label_set(writer, DOUBLE, b"CODES"))
for code, label in {1: b"NA", 2: b"None", 8: b"Refused"}.items():
    readstat.readstat_label_double_value(labels, c_double(code), label)
if readstat.readstat_begin_writing_sas7bcat(writer, None) or readstat.readstat_end_writing(writer):
    raise SystemExit("ReadStat could not write the catalog.")
Path("formats.sas7bcat").write_bytes(written)
