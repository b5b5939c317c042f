"""The values that a template's format can write, so that the recorded point is the one that the program saw."""

from collections.abc import Sequence

_BISECTIONS = 60


def rounded_within(value: float, specs: Sequence[str], low: float, high: float) -> float:
    """Where rounding would cross a bound, the nearest value inside it, if there is one."""
    if low <= (near := _rounded(value, specs)) <= high:
        return near
    above, outside, inside = near > high, value, low if near > high else high
    for _ in range(_BISECTIONS):
        middle = outside / 2 + inside / 2
        if _rounded(middle, specs) > high if above else _rounded(middle, specs) < low:
            outside = middle
        else:
            inside = middle
    return _rounded(inside, specs)


def _rounded(value: float, specs: Sequence[str]) -> float:
    """The coarsest format has the last word, whatever their order."""
    for spec in [*specs, *specs]:
        digits = spec[spec.rindex(".") :] if "." in spec else spec[-1]  # a width or a fill rounds nothing
        if digits == "d":
            value = float(round(value))
        else:
            value = float(format(value, digits).rstrip("%")) / (100 if digits.endswith("%") else 1)
    return value
