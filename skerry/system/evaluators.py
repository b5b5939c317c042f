"""Starts an evaluator so that neither it nor anything that it starts outlives its host.

An evaluator runs `serve(channel, objective, results)` of a given module, with a `Connection` and two shared memories.
"""

import sys

if sys.platform == "win32":
    from skerry.system.windows_evaluators import Channel, EvaluatorProcess, Selector, SharedMemory, allow_open_files
else:
    from skerry.system.posix_evaluators import Channel, EvaluatorProcess, Selector, SharedMemory, allow_open_files

__all__ = ["Channel", "EvaluatorProcess", "Selector", "SharedMemory", "allow_open_files"]
