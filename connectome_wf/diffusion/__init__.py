"""Local models of the diffusion signal."""
