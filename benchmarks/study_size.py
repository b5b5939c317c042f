"""The CPU time and peak memory of a study of a million cheap points in 10 variables, with a run file.

python benchmarks/study_size.py sobol [BUDGET]
"""

import resource
import sys
import tempfile
import time

import skerry

if __name__ == "__main__":
    budget = int(sys.argv[2]) if len(sys.argv) > 2 else 10**6
    problem = skerry.Problem(lambda x: (x**2).sum(axis=1), [(-1, 1)] * 10, vectorized=True)
    with tempfile.TemporaryDirectory() as folder:
        result = skerry.solve(problem, algorithm=sys.argv[1], budget=budget, seed=1, output=f"{folder}/run.h5")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{result.nfev:,} points, {time.process_time():.1f} CPU seconds, {megabytes:.0f} MB")
