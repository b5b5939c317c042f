"""All that differs between Linux, macOS and Windows. No other module asks which one it is on.

Evaluators and their supervisors import from here, so these modules import little.
"""
