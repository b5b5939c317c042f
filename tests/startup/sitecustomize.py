"""Every Python that a test starts runs this first. They live for a second, and would spend a fifth of it looking for
garbage among the modules that they import. The tests of the wheel, of versions and under Wine go without it.
"""

import atexit
import gc

gc.set_threshold(200_000)  # more objects than importing Skerry and SciPy makes
atexit.register(gc.freeze)
