"""Value types and helpers that every layer shares."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "gradients": ["GradientTable"],
        "streamlines": ["Streamlines", "Tractogram"],
        "tissue": ["Tissue"],
        "volume": ["Volume"],
    },
)
