import subprocess
import sys

WORKER = """
import builtins
from pyflink.fn_execution.beam.beam_sdk_worker_main import CustomPrint
builtins.print = CustomPrint(print).print
import segstream.operators
import numba
"""


def test_numba_imports_under_the_workers_print():
    subprocess.run([sys.executable, "-c", WORKER], check=True)


def test_events_and_settings_need_no_flink():
    code = "import sys, segstream.job.local.embedded, segstream.operators.processor; "
    subprocess.run([sys.executable, "-c", code + "assert 'pyflink' not in sys.modules"], check=True)
