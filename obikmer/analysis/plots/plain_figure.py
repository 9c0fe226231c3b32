"""A Matplotlib figure that needs no pyplot. Importing this file imports Matplotlib."""

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Labels are plain text whatever they hold, and stay text in SVG and PDF.
STYLE: Any = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none", "pdf.fonttype": 42}


class PlainFigure(Figure):
    """It keeps its style whenever it is saved, and shows itself in Jupyter with no `%matplotlib`."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()
