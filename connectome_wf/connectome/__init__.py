"""End labels, matrices and lesion queries, on arrays."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "labels": ["label_ends"],
        "lesion": ["fascicles_near"],
        "matrices": ["Connectome", "build_connectome"],
    },
)
