"""Pictures of fascicles, drawn as lit lines with a depth buffer."""

import numpy as np
from PIL import Image, ImageFilter

from connectome_wf.core.compiled import kernel
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.report.views import View

_OVERSAMPLING = 2


def draw_fascicles(
    lines: Streamlines,
    view: View,
    size: int,
    colours: np.ndarray | None = None,
    background: np.ndarray | None = None,
) -> np.ndarray:
    """Draw RGB pixels ``(size, size, 3)``, coloured by direction or by ``colours`` ``(n, 3)``."""
    fine = size * _OVERSAMPLING
    to_pixels = view.axes * [[1], [-1], [1]] * fine / view.side
    projection = np.column_stack([to_pixels, fine / 2 - to_pixels @ view.centre])
    canvas = np.zeros((fine, fine, 4), np.uint8)
    depth = np.zeros((fine, fine), np.float32)
    own = np.empty((0, 3), np.uint8) if colours is None else np.ascontiguousarray(colours)
    _draw(lines.points, lines.offsets, own, projection, canvas, depth)

    # The channels hold colour already multiplied by coverage, which is PIL's "RGBa".
    pixels = np.asarray(
        Image.frombuffer("RGBa", (fine, fine), canvas, "raw", "RGBa", 0, 1).reduce(_OVERSAMPLING)
    )
    nearness = (depth[::_OVERSAMPLING, ::_OVERSAMPLING] * (255 / fine)).clip(0, 255)
    around = Image.fromarray(nearness.astype(np.uint8)).filter(ImageFilter.BoxBlur(size / 70))
    # What lies deeper than its surroundings is in shadow, which shows the bundles' form.
    light = (1 - 0.03 * (np.asarray(around) - nearness)).clip(0.35, 1.1)
    picture = pixels[..., :3] * light[..., None]
    if background is not None:
        picture += background * (1 - pixels[..., 3:] / np.float32(255))
    return picture.clip(0, 255).astype(np.uint8)


@kernel
def _draw(
    points: np.ndarray,
    offsets: np.ndarray,
    colours: np.ndarray,
    m: np.ndarray,
    canvas: np.ndarray,
    depth: np.ndarray,
) -> None:
    size = len(depth)
    scale = np.sqrt(m[0, 0] ** 2 + m[0, 1] ** 2 + m[0, 2] ** 2)
    for line in range(len(offsets) - 1):
        for p in range(offsets[line], offsets[line + 1] - 1):
            x, y, z = points[p, 0], points[p, 1], points[p, 2]
            dx, dy, dz = points[p + 1, 0] - x, points[p + 1, 1] - y, points[p + 1, 2] - z
            length = np.sqrt(dx * dx + dy * dy + dz * dz)
            if not 0 < length * scale < 4 * size:  # also NaN
                continue
            u = m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3]
            v = m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3]
            w = m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3]
            du = m[0, 0] * dx + m[0, 1] * dy + m[0, 2] * dz
            dv = m[1, 0] * dx + m[1, 1] * dy + m[1, 2] * dz
            dw = m[2, 0] * dx + m[2, 1] * dy + m[2, 2] * dz
            # A line is brightest across the light, and each has its own tone so that it stands out.
            across = np.sqrt(du * du + dv * dv) / (length * scale)
            light = (0.55 + 0.45 * across) * (1 - 0.04 * (line % 7))
            if len(colours):
                red, green, blue = colours[line, 0], colours[line, 1], colours[line, 2]
            else:
                gain = 215 / length
                red, green, blue = 40 + gain * abs(dx), 40 + gain * abs(dy), 40 + gain * abs(dz)
            steps = int(max(abs(du), abs(dv))) + 1
            for step in range(steps):
                t = step / steps
                column, row, near = u + t * du, v + t * dv, max(w + t * dw, 1.0)
                if 0 <= column < size and 0 <= row < size:
                    i, j = int(row), int(column)
                    if near > depth[i, j]:
                        depth[i, j] = near
                        canvas[i, j, 0] = light * red
                        canvas[i, j, 1] = light * green
                        canvas[i, j, 2] = light * blue
                        canvas[i, j, 3] = 255
