"""The picture of a scan's slices by its volumes, with those that lost signal."""

from typing import Any

import numpy as np

from connectome_wf.core.record import QualityRecord
from connectome_wf.report.colours import Scale

_LOSS = Scale(("#f6c560", "#d9541e", "#5c0a14"), 0, 100, "%")


def dropout_chart(quality: QualityRecord) -> dict[str, Any] | None:
    """Lay out the chart of dropouts. Results of earlier releases have nothing to show."""
    if not (entry := quality.dropout):
        return None
    losses = np.rint(100 * np.array(entry["Loss"], float))
    colours = ["#" + bytes(rgb).hex() for rgb in _LOSS(np.append(losses, [20, 50, 90]))]
    return {
        "cells": list(zip(entry["Volume"], entry["Slice"], losses, colours, strict=False)),
        "key": list(zip([20, 50, 90], colours[-3:], strict=True)),
        "volumes": quality.volumes,
        "slices": entry["Slices"],
        "axis": entry["Axis"],
        "replaced": entry["Replaced"],
    }
