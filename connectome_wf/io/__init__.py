"""Every file format."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "bids": ["find_scans"],
        "config": ["read_config", "write_config"],
        "connectomes": ["read_connectome"],
        "gradients": ["read_world_gradients"],
        "images": ["read_labels", "read_volume", "write_volume"],
        "phantoms": ["write_phantom"],
        "scan": ["Scan"],
        "tractograms": ["read_tractogram", "write_tractogram"],
    },
)
