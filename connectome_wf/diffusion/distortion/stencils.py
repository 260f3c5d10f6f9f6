"""The solver's inner loops, on C-ordered float32 arrays whose last axis is that of the shift."""

import numpy as np

from connectome_wf.core.compiled import kernel


@kernel
def between_faces(image: np.ndarray, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integrate the signal between faces shifted by ``voxels``; also give its density at each."""
    nx, ny, n = image.shape
    signal, density = np.empty_like(image), np.empty_like(voxels)
    line, sums = np.empty(n + 2), np.zeros(n + 2)  # with the edges repeated; its integral
    for i, j in np.ndindex(nx, ny):
        for k in range(n + 2):
            line[k] = image[i, j, min(max(k - 1, 0), n - 1)]
        for k in range(n + 1):
            sums[k + 1] = sums[k] + (line[k] + line[k + 1]) / 2
        before = 0.0
        for k in range(n + 1):
            place = voxels[i, j, k] + k + 0.5
            below = int(min(place, n)) if place > 0 else 0
            past, low = place - below, line[below]
            rise = (line[below + 1] - low) * past
            total, density[i, j, k] = sums[below] + past * (low + rise / 2), low + rise
            if k:
                signal[i, j, k - 1] = total - before
            before = total
    return signal, density


@kernel
def curvature(values: np.ndarray, couplings: np.ndarray) -> np.ndarray:
    """Compute minus the Laplacian, with no flow across the sides. A coupling is 1 / spacing²."""
    nx, ny, n = values.shape
    total, (a, b, c) = np.empty_like(values), couplings.astype(np.float32)
    for i, j in np.ndindex(nx, ny):
        line, out = values[i, j], total[i, j]
        left, right = values[max(i - 1, 0), j], values[min(i + 1, nx - 1), j]
        back, front = values[i, max(j - 1, 0)], values[i, min(j + 1, ny - 1)]
        for k in range(n):
            own = line[k]
            out[k] = a * ((own - left[k]) + (own - right[k])) + b * (
                (own - back[k]) + (own - front[k])
            )
        for k in range(n - 1):
            out[k] += c * (line[k] - line[k + 1])
        for k in range(n - 1):
            out[k + 1] += c * (line[k + 1] - line[k])
    return total


@kernel
def add_tridiagonal(
    total: np.ndarray, diagonal: np.ndarray, off_diagonal: np.ndarray, x: np.ndarray
) -> None:
    """Add the product of x and a symmetric tridiagonal matrix for each line."""
    nx, ny, n = x.shape
    for i, j in np.ndindex(nx, ny):
        for k in range(n):
            total[i, j, k] += diagonal[i, j, k] * x[i, j, k]
        for k in range(n - 1):
            total[i, j, k] += off_diagonal[i, j, k] * x[i, j, k + 1]
        for k in range(n - 1):
            total[i, j, k + 1] += off_diagonal[i, j, k] * x[i, j, k]


@kernel
def solve_lines(diagonal: np.ndarray, off_diagonal: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Solve each line's tridiagonal equations, side by side so that no step waits for the last."""
    nx, ny, n = b.shape
    x, ratios = np.empty_like(b), np.empty((n, ny), np.float32)
    for i in range(nx):
        for j in range(ny):
            ratios[0, j] = 1 / diagonal[i, j, 0]
            x[i, j, 0] = b[i, j, 0] * ratios[0, j]
        for k in range(n - 1):
            for j in range(ny):
                link = off_diagonal[i, j, k]
                ratios[k, j] *= link
                ratios[k + 1, j] = np.float32(1) / (diagonal[i, j, k + 1] - link * ratios[k, j])
                x[i, j, k + 1] = (b[i, j, k + 1] - link * x[i, j, k]) * ratios[k + 1, j]
        for k in range(n - 2, -1, -1):
            for j in range(ny):
                x[i, j, k] -= ratios[k, j] * x[i, j, k + 1]
    return x
