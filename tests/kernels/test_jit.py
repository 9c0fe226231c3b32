import os
import subprocess
import sys

SCRIPT = """
import logging, sys
import numpy as np
from obikmer.kernels.search.superkmers import canonicalise
logging.basicConfig(level=logging.INFO)
out = np.zeros(1, np.uint64)
canonicalise(np.array([4**11 - 2], np.uint64), 11, out)
print(out[0], "numba.np.arraymath" in sys.modules)
"""


def test_of_several_processes_on_a_cold_cache_one_compiles_and_the_others_load_quickly(tmp_path):
    options = {"env": os.environ | {"OBIKMER_CACHE_DIR": str(tmp_path)}, "text": True}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    processes = [subprocess.Popen([sys.executable, "-c", SCRIPT], **options, **pipes) for _ in range(3)]
    outputs = [process.communicate() for process in processes]
    # TTTTTTTTTTG is CAAAAAAAAAA on its other strand. Only a compilation imports the compiler's libraries.
    assert sorted((out.split(), "Compiling kernels" in err) for out, err in outputs) == [
        ([str(4**10), "False"], False),
        ([str(4**10), "False"], False),
        ([str(4**10), "True"], True),
    ]
