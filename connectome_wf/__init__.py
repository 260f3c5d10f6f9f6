"""From a BIDS diffusion MRI dataset to a structural connectome."""

import os

# Nipype would look for a newer release online, in a notebook already as it is imported.
os.environ.setdefault("NIPYPE_NO_ET", "1")

__version__ = "0.3.0"
__all__ = ["__version__"]
