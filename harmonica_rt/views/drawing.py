"""What the report's figures share. Text from files is never drawn: the page shows it, escaped."""

import base64
import io
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

INK, GREY, PALE_GREY = "#1c2733", "#8793a1", "#dfe4ea"
BLUE, PALE_BLUE, ORANGE, RED = "#1c64b4", "#7fadde", "#d97a06", "#c62f2f"
PAGE_WIDTH_PX = 1120
PIXEL_RATIO = 1.6  # image pixels per pixel of the page
_STYLE = {
    "font.size": 7.5,
    "text.color": INK,
    "axes.titlesize": 7.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.labelpad": 2,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    **{f"{axis}tick.color": GREY for axis in "xy"},
    **{f"{axis}tick.labelcolor": "#566372" for axis in "xy"},
    **{f"{axis}tick.labelsize": 7 for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.pad": 2 for axis in "xy"},
}


def report_style() -> AbstractContextManager[None]:
    return style.context(["default", _STYLE])


class Sheet(FigureCanvasAgg):
    """A figure that is laid out in the page's pixels, since automatic layout draws everything twice."""

    def __init__(self, height_px: float) -> None:
        super().__init__(Figure((PAGE_WIDTH_PX / 100, height_px / 100), dpi=100 * PIXEL_RATIO))
        self._size_px = PAGE_WIDTH_PX, height_px

    def panel(self, left: float, top: float, width: float, height: float, **settings: Any) -> Axes:
        across, down = self._size_px
        box = left / across, 1 - (top + height) / down, width / across, height / down
        return self.figure.add_axes(box, **settings)

    def keep_as_background(self) -> None:
        """Draws all that it has. Many figures can then share that, and draw only their own artists."""
        self.draw()  # type: ignore[no-untyped-call]
        self._background = self.copy_from_bbox(self.figure.bbox)  # type: ignore[no-untyped-call]

    def restore_background(self) -> None:
        self.restore_region(self._background)  # type: ignore[no-untyped-call]

    def snapshot(self) -> str:
        """What has been drawn so far, as a data URL. A palette makes it smaller and quicker to write."""
        image = Image.fromarray(np.asarray(self.buffer_rgba()))  # type: ignore[no-untyped-call]
        image = image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
        png = io.BytesIO()
        image.putpalette([255 if level > 250 else level for level in image.getpalette() or ()])  # pure white
        image.save(png, "png", compress_level=3)
        return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()

    def finish(self) -> str:
        self.draw()  # type: ignore[no-untyped-call]
        return self.snapshot()
