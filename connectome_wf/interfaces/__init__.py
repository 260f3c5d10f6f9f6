"""Thin Nipype interfaces: read, call one function, write."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "anatomy": ["PlaceAnatomy"],
        "cardiac": ["LoadHeart", "TrackHeart"],
        "connectome": ["BuildConnectomes"],
        "diffusion": ["FitOrientations", "FitTensor"],
        "dwi": ["LoadDwi"],
        "exports": ["ExportResults"],
        "fa_density": ["FollowAnisotropy"],
        "outputs": ["WriteDerivatives"],
        "preprocessing": ["PreprocessDwi"],
        "report": ["DrawScan"],
        "selection": ["SelectFascicles"],
        "tracking": ["Track"],
        "tracts": ["WarpTractAtlas"],
    },
)
