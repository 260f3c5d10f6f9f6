"""Thin Nipype interfaces: read, call one function, write."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "anatomy": ["PlaceAnatomy"],
        "connectome": ["BuildConnectomes"],
        "diffusion": ["FitOrientations", "FitTensor"],
        "dwi": ["LoadDwi"],
        "preprocessing": ["PreprocessDwi"],
        "selection": ["SelectFascicles"],
        "tracking": ["Track"],
    },
)
