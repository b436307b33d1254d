import os

# The matrices are tiny and the suite runs in several processes: BLAS threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
