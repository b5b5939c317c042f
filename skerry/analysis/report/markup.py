"""HTML in which all text is escaped unless it was made here."""

import base64
import html
import io
import re
import warnings
from collections.abc import Iterable, Sequence

from skerry.analysis.report.style import Figure, matplotlib
from skerry.text import visible


class Markup(str):
    """Text that is already HTML."""


def join(parts: Iterable[object]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else _escaped(str(part)) for part in parts))


def _escaped(text: str) -> str:
    return html.escape("\n".join(map(visible, text.expandtabs().split("\n"))))


def tag(name: str, *content: object, **attributes: str) -> Markup:
    """`kind` is the class."""
    listed = "".join(f' {key.replace("kind", "class")}="{_escaped(text)}"' for key, text in attributes.items() if text)
    return Markup(f"<{name}{listed}>{join(content)}</{name}>")


def note(*sentences: str) -> Markup:
    """Empty if they all are."""
    text = " ".join(filter(None, sentences))
    return tag("p", text, kind="note") if text else Markup()


def aside(text: str) -> Markup:
    return tag("small", text, kind="aside") if text else Markup()


def table(titles: Sequence[str], rows: Sequence[Sequence[object]], most: int, total: int = 0) -> Markup:
    lines = [tag("tr", *(tag("th", title) for title in titles))]
    lines += [tag("tr", *(tag("td", cell) for cell in row)) for row in rows[:most]]
    rest = max(total, len(rows)) - most
    return tag("div", tag("table", *lines), note(f"and {rest:,} more" * (rest > 0)), kind="wide")


def picture(figure: Figure, name: str) -> Markup:
    """Its text stays text, so the browser's fonts supply the letters that matplotlib's lack."""
    text = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(text, format="svg", dpi=130, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawing = re.sub(r'<g id="[^"]*"', "<g", text.getvalue()[text.getvalue().index("<svg") :])  # ids would repeat
    drawing = re.sub(r'(<image xlink:href="data:image/png;base64,)([^"]*)', _with_palette, drawing)
    return tag("figure", Markup(re.sub(r"(?<=>)\n +(?=<)", "", drawing)), role="img", **{"aria-label": name})


def _with_palette(image: re.Match[str]) -> str:
    """256 colours make the clouds of dots a quarter of the size."""
    from PIL import Image  # comes with matplotlib

    smaller = io.BytesIO()
    Image.open(io.BytesIO(base64.b64decode(image[2]))).quantize(method=Image.Quantize.FASTOCTREE).save(smaller, "png")
    return image[1] + base64.b64encode(smaller.getvalue()).decode()
