"""Imports take most of a short run, so each of skycell's own processes prepares for them."""

import gc
import os


def speed_up_imports() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin as they start, and skycell uses none
    gc.set_threshold(50_000)  # the default spends a fifth of the imports' time on finding no garbage
