"""What all pictures share: their formats, their labels and how they are written."""

import contextlib
import io
import logging
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from obikmer.errors import ObikmerError, UsageError

log = logging.getLogger(__name__)
Destination: TypeAlias = str | os.PathLike[str] | BinaryIO

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "tif", "tiff", "eps", "webp")
_LONGEST_LABEL = 40


def check_plot(file: Destination | None) -> str:
    """The format in which `file` would be drawn. Call it before long work, to refuse early what cannot be."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ObikmerError("Plots need Matplotlib. Install the extra: pip install 'obikmer[plot]'") from error
    is_path = isinstance(file, str | os.PathLike)
    name = str(file if is_path else getattr(file, "name", ""))
    extension = Path(name).suffix[1:].lower()
    if is_path and extension and extension not in _FORMATS:
        raise UsageError(f"{name}: a plot cannot be a .{extension} file. Choose from {', '.join(_FORMATS)}.")
    return extension if extension in _FORMATS else "png"


def drawing_bytes(samples: int) -> int:
    """What drawing takes beside the data. Pictures grow with their samples, up to a page."""
    return (48 + 3 * min(samples, 40)) << 20


def shortened(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}"


@contextlib.contextmanager
def new_figure(file: Destination | None, inches: tuple[float, float]) -> Iterator[Any]:
    """A figure to draw on, which is written to `file`, if there is one, only once it is rendered whole."""
    kind = check_plot(file)
    import matplotlib

    from obikmer.analysis.plots.plain_figure import STYLE, PlainFigure

    picture = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = PlainFigure(figsize=inches, layout="constrained")
        yield figure
        if file is None:
            return
        figure.savefig(picture, format=kind, dpi=150)
    if kind != "svg" and any("Glyph" in str(warning.message) for warning in caught):
        log.warning("The font lacks some characters of the labels. An .svg plot keeps them as text.")
    if not isinstance(file, str | os.PathLike):
        file.write(picture.getvalue())
        return
    try:
        Path(file).write_bytes(picture.getvalue())
    except OSError as error:
        raise ObikmerError(f"{file}: cannot write the plot: {error.strerror}.") from error
