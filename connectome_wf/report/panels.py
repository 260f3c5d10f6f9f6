"""Pictures in the form that a page embeds."""

import base64
import io
from dataclasses import dataclass, field

import numpy as np
from PIL import Image

from connectome_wf.report.colours import Scale


@dataclass(frozen=True)
class Panel:
    """A square picture, and on top of it an ``overlay`` or ``strokes``: SVG paths by colour."""

    image: str
    letters: str
    description: str
    title: str = ""
    scale: Scale | None = None
    overlay: str = ""
    strokes: dict[str, str] = field(default_factory=dict)


def jpeg(pixels: np.ndarray, size: int | None = None) -> str:
    """Encode RGB pixels as a JPEG data URI, enlarged smoothly to ``size`` if given."""
    image = Image.fromarray(pixels)
    if size:
        image = image.resize((size, size), Image.Resampling.BICUBIC)
    return _data_uri(image, "jpeg", quality=86, subsampling=0)


def png(pixels: np.ndarray) -> str:
    """Encode RGB or RGBA pixels as a PNG data URI, for pictures with sharp edges."""
    return _data_uri(Image.fromarray(pixels), "png", compress_level=2)


def outline(shares: np.ndarray, size: int, colour: tuple[int, int, int]) -> str:
    """Draw the line where a smooth mask crosses one half, as a data URI with a clear ground."""
    enlarged = Image.fromarray((255 * shares).astype(np.uint8)).resize(
        (size, size), Image.Resampling.BILINEAR
    )
    inside = np.pad(np.asarray(enlarged) > 127, 1)
    line = (inside[:-2, 1:-1] != inside[2:, 1:-1]) | (inside[1:-1, :-2] != inside[1:-1, 2:])
    image = Image.fromarray(line.view(np.uint8))
    image.putpalette([0, 0, 0, *colour])
    return _data_uri(image, "png", transparency=0, bits=1, compress_level=2)


def _data_uri(image: Image.Image, kind: str, **options: int) -> str:
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(stream.getvalue()).decode()}"
