"""Local models of the diffusion signal."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "csd": ["fit_peaks"],
        "denoising": ["denoise"],
        "noise": ["estimate_noise"],
        "tensor": ["fit_tensor", "tensor_maps"],
    },
)
