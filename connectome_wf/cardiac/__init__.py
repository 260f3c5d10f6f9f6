"""Cardiac graph tractography (Frindel et al. 2010)."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__, {"helix": ["helix_angles"], "tractography": ["HeartFibres", "track_heart"]}
)
