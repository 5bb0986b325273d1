"""Compiling takes most of the tests' time, so all processes of a run share what they compile."""

import atexit
import os
import shutil
import tempfile

if "TF_XLA_FLAGS" not in os.environ:
    _cache = tempfile.mkdtemp(prefix="xla-")
    atexit.register(shutil.rmtree, _cache, ignore_errors=True)
    os.environ["TF_XLA_FLAGS"] = f"--tf_xla_persistent_cache_directory={_cache}"
os.environ.setdefault("XLA_FLAGS", "--xla_llvm_disable_expensive_passes=true")
# Two processes run on two cores, and BLAS's spare threads would spin on the other's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
