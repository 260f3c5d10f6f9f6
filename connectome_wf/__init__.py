"""From a BIDS diffusion MRI dataset to a structural connectome."""

__version__ = "0.1.0"
__all__ = ["__version__"]
