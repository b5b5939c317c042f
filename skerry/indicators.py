"""Measures of a set of trade-offs, such as `hypervolume(result.fun, reference=[1.1, 1.1])`, or of optima."""

from skerry.analysis.indicators import h_indicator, hypervolume, igd, r_indicator
from skerry.analysis.peaks import distance_accuracy, peak_accuracy, peak_ratio, peaks_found, success_rate

__all__ = [
    "distance_accuracy",
    "h_indicator",
    "hypervolume",
    "igd",
    "peak_accuracy",
    "peak_ratio",
    "peaks_found",
    "r_indicator",
    "success_rate",
]
