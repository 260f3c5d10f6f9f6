"""Synthetic data with known answers."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "brain": ["Phantom", "make_phantom"],
        "design": ["PRESETS", "Design", "Tissues"],
        "scoring": ["Score", "score_matrix"],
    },
)
