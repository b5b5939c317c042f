"""A value as a placeholder writes it."""

from collections.abc import Sequence
from typing import TypeAlias

# Python's formats, less those whose text is not read back as the same number, such as 1,000 or 1.5*** or 15%.
FORMAT = r"(?:[<>^][-+ ]?#?(?:[1-9]\d{0,2})?|[-+ ]?#?0?\d{0,3})(?:\.\d{1,2})?[deEfFgGs]"
LONGEST_FIELD = 20  # Fortran readers such as CalculiX's take so many characters of a number, and drop the rest

Value: TypeAlias = float | int | str


def formatted(value: Value, spec: str) -> str:
    if not spec:
        return str(value).lower() if isinstance(value, bool) else str(value)
    return format(formatted(value, "") if spec[-1] == "s" else int(value) if spec[-1] == "d" else value, spec)


def rounds(spec: str) -> bool:
    return spec[-1:].lower() in ("e", "f", "g")


def misfit(spec: str, values: Sequence[Value], *, continuous: bool) -> str:
    """Why a format cannot serve, or nothing. `values` are all that it may get, or the ends of their range."""
    numbers = [value for value in values if not isinstance(value, str)]
    if spec[-1] != "s" and len(numbers) < len(values):
        return "its value is text. Leave the format out, or end it in s"
    if spec[-1] == "d" and (continuous or any(number % 1 for number in numbers)):
        return "d is for whole numbers. Make it an integer, or end the format in e, f or g"
    if spec[-1] == "s" and "." in spec:
        return "that would cut its text. Leave the precision out"
    try:
        texts = [formatted(value, spec) for value in values]
    except ValueError as error:
        return f"that is no format for it: {error}"
    for value, text in zip(values, texts, strict=True) if rounds(spec) and not continuous else ():
        if float(text) != value:
            return f"that writes its value {value} as {text.strip()}. Give the format more digits, or round the value"
    if rounds(spec) and continuous and len(set(map(float, texts))) == 1:
        return f"that writes every value of it as {texts[0].strip()}. Give the format more digits, or end it in e"
    return ""


def overflow(spec: str, values: Sequence[Value]) -> str:
    """A text that is wider than the format's width, if there is one."""
    width = int("".join(filter(str.isdigit, spec.partition(".")[0])) or 0)
    return next((text for value in values if len(text := formatted(value, spec)) > width > 0), "")
