"""The direction rules: given a position and the incoming direction, where to step next.

Each returns a unit vector that follows ``v_in``, or zero where the data give no direction.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import inlined
from connectome_wf.core.lanes import lane
from connectome_wf.core.random import normal, uniform
from connectome_wf.core.vectors import Vector, dot, moved, scaled, transformed, unit
from connectome_wf.tracking.field import Field, cell, corner, draw_row, interpolate

NO_DIRECTION = (0.0, 0.0, 0.0)

# cos(acos(r) / 3) as a polynomial in sqrt(1 + r), highest power first; exact to 3e-6.
_TRISECTION = (0.00073445864, -0.0047842953, 0.016817821, -0.054908853, 0.40816432, 0.50000264)


class Rule(IntEnum):
    STT = 0
    TEND = 1
    CONTRACK = 2
    CSD = 3


class Steering(NamedTuple):
    """How one kind of CSD path follows the peaks. It reads them ``look_ahead`` lags ahead."""

    least_lag_mm: float
    most_lag_mm: float
    look_ahead: float
    cone_cos2: float
    momentum: float


class RuleParameters(NamedTuple):
    """The rules' settings, with angles already turned into what the kernels use."""

    tend_g: float
    bend_sin: float
    watson_sin: float
    log_length_factor: float
    csd_noise: float
    csd_memory: float
    usual: Steering
    stiff: Steering
    stiff_share: float


@inlined
def _vector(row: Any, first: int, stride: int) -> Vector:
    x, y, z = lane(row, first), lane(row, first + stride), lane(row, first + 2 * stride)
    return np.float64(x), np.float64(y), np.float64(z)


@inlined
def _tensor_at(field: Field, position: Vector) -> Any:
    d = interpolate(field, transformed(field.world_to_voxel, position))
    return _vector(d, 0, 1) + _vector(d, 3, 1)


@inlined
def _times(d: Any, v: Vector) -> Vector:
    xx, xy, xz, yy, yz, zz = d
    return dot((xx, xy, xz), v), dot((xy, yy, yz), v), dot((xz, yz, zz), v)


@inlined
def _principal(d: Any, v_in: Vector) -> tuple[Vector, float]:
    """Compute the principal eigenvector e1, signed to follow v_in, and FA.

    λ1 comes from the trigonometric solution of the cubic (Smith 1961). The adjugate of
    D − λ1·I is a positive multiple of e1·e1', so applying it to v_in gives the signed vector.
    """
    xx, xy, xz, yy, yz, zz = d
    mean = (xx + yy + zz) * (1 / 3)
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)
    if not spread > 1e-12 * mean * mean:
        return NO_DIRECTION, 0.0
    p = math.sqrt(spread * (1 / 6))
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    s = math.sqrt(max(1 + 3 * determinant / (spread * p), 0.0))
    k5, k4, k3, k2, k1, k0 = _TRISECTION
    largest = 2 * p * ((k0 + k1 * s) + s * s * ((k2 + k3 * s) + s * s * (k4 + k5 * s)))
    a, b, c = a - largest, b - largest, c - largest
    adjugate = (
        b * c - yz * yz,
        xz * yz - xy * c,
        xy * yz - xz * b,
        a * c - xz * xz,
        xy * xz - a * yz,
        a * b - xy * xy,
    )
    fa = math.sqrt(1.5 * spread / (spread + 3 * mean * mean))
    return unit(_times(adjugate, v_in)), min(fa, 1.0)


@inlined
def principal_at(field: Field, position: Vector, v_in: Vector) -> Vector:
    """Compute the principal eigenvector of the interpolated tensor."""
    return _principal(_tensor_at(field, position), v_in)[0]


@inlined
def stt(field: Field, position: Vector, v_in: Vector, step: float) -> Vector:
    """Take a fourth-order Runge-Kutta step along e1 (Basser et al. 2000)."""
    k = v_in
    weighted = NO_DIRECTION
    for stage in range(4):
        reach = 0.0 if stage == 0 else step if stage == 3 else 0.5 * step
        k = principal_at(field, moved(position, k, reach), k)
        weighted = moved(weighted, k, 1.0 if stage == 0 or stage == 3 else 2.0)
    return unit(weighted)


@inlined
def tend(field: Field, position: Vector, v_in: Vector, g: float) -> Vector:
    """Step by tensor deflection (Lazar et al. 2003).

    The direction is unit(f·e1 + (1−f)((1−g)·v_in + g·unit(D·v_in))), with f = FA.
    """
    d = _tensor_at(field, position)
    if not d[0] + d[3] + d[5] > 0:
        return NO_DIRECTION
    e1, f = _principal(d, v_in)
    deflected = moved(scaled(v_in, 1 - g), unit(_times(d, v_in)), g)
    return unit(moved(scaled(e1, f), deflected, 1 - f))


@inlined
def _sideways(v: Vector, deviation: float, stream: np.ndarray) -> Vector:
    """Draw Gaussian noise at right angles to the unit vector v."""
    noise = (normal(stream), normal(stream), normal(stream))
    return scaled(moved(noise, v, -dot(noise, v)), deviation)


@inlined
def contrack(
    field: Field, position: Vector, v_in: Vector, parameters: RuleParameters, stream: np.ndarray
) -> tuple[Vector, float]:
    """Draw a ConTrack direction t, with its node's log score (Sherbondy et al. 2008).

    The score is exp(−(v2·t / sin σ2)² − (v3·t / sin σ3)²) · exp(−sin²θ / sin²σc) · the length
    factor, θ being the bend. A row holds e1, v2, v3, sin σ2 and sin σ3.
    """
    r = draw_row(field, transformed(field.world_to_voxel, position), stream)
    e1, v2, v3 = _vector(r, 0, 1), _vector(r, 3, 1), _vector(r, 6, 1)
    sin2, sin3 = lane(r, 9), lane(r, 10)
    if sin3 == 0:
        return NO_DIRECTION, 0.0
    if sin3 < parameters.watson_sin:
        centre = scaled(e1, math.copysign(1.0, dot(e1, v_in)))
        t = moved(centre, v2, sin2 * math.sqrt(0.5) * normal(stream))
        t = unit(moved(t, v3, sin3 * math.sqrt(0.5) * normal(stream)))
    else:
        t = unit(moved(v_in, _sideways(v_in, parameters.watson_sin * math.sqrt(0.5), stream), 1.0))
    bingham = (dot(v2, t) / sin2) ** 2 + (dot(v3, t) / sin3) ** 2
    bend = (1 - dot(t, v_in) ** 2) / parameters.bend_sin**2
    return t, parameters.log_length_factor - bingham - bend


@inlined
def draw_e1(field: Field, position: Vector, stream: np.ndarray) -> Vector:
    """Draw the principal eigenvector of a nearby voxel of a ConTrack field."""
    return _vector(draw_row(field, transformed(field.world_to_voxel, position), stream), 0, 1)


@inlined
def peaks_near(field: Field, voxel: Vector, v_in: Vector, cone_cos2: float) -> Vector:
    """Sum the peaks around a point, weighted by nearness, size and alignment with v_in.

    A row is a 4×4 matrix with one peak per column: x, y, z and amplitude.
    """
    around = cell(field, voxel)
    sum_x = sum_y = sum_z = lanes.zeros()
    for first in range(0, 8, 4):
        (a, at_a), (b, at_b) = corner(field, around, first), corner(field, around, first + 1)
        (c, at_c), (d, at_d) = corner(field, around, first + 2), corner(field, around, first + 3)
        x = lanes.load_quarters(field.rows, (a, b, c, d), 0)
        y = lanes.load_quarters(field.rows, (a, b, c, d), 1)
        z = lanes.load_quarters(field.rows, (a, b, c, d), 2)
        size = lanes.load_quarters(field.rows, (a, b, c, d), 3)
        cosine = x * v_in[0] + y * v_in[1] + z * v_in[2]
        aligned = lanes.positive_part(cosine * cosine - cone_cos2)
        weight = (
            size * lanes.repeat_columns((at_a, at_b, at_c, at_d)) * cosine * (aligned * aligned)
        )
        sum_x, sum_y, sum_z = sum_x + x * weight, sum_y + y * weight, sum_z + z * weight
    return (
        np.float64(lanes.total(sum_x)),
        np.float64(lanes.total(sum_y)),
        np.float64(lanes.total(sum_z)),
    )


@inlined
def draw_peak(field: Field, position: Vector, stream: np.ndarray) -> Vector:
    """Draw a nearby peak, in proportion to its amplitude."""
    r = draw_row(field, transformed(field.world_to_voxel, position), stream)
    remaining = uniform(stream) * lane(lanes.row_sums(r), 12)
    for peak in range(4):
        remaining -= lane(r, 12 + peak)
        if remaining < 0:
            return _vector(r, peak, 4)
    return NO_DIRECTION


@inlined
def next_noise(drift: Vector, memory: float, stream: np.ndarray) -> Vector:
    """Advance unit-variance noise that is correlated along the path, so paths stay smooth."""
    fresh = (normal(stream), normal(stream), normal(stream))
    return moved(scaled(drift, memory), fresh, math.sqrt(1 - memory * memory))
