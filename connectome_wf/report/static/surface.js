// The boundary of a set of voxels as a smooth mesh, by surface nets (Gibson 1998).
"use strict";

/** Vertices in voxel coordinates, triangles, and the largest code that touches each vertex. */
function surfaceOf(codes, [nx, ny, nz], isInside) {
  // A border of empty voxels closes the surface where it meets the edge of the image.
  const [sy, sz] = [nx + 2, (nx + 2) * (ny + 2)];
  const padded = new Int16Array(sz * (nz + 2));
  for (let k = 0, n = 0; k < nz; k++)
    for (let j = 0; j < ny; j++)
      for (let i = 0; i < nx; i++, n++)
        if (isInside(codes[n])) padded[i + 1 + (j + 1) * sy + (k + 1) * sz] = codes[n];

  const vertexOfCell = new Int32Array(padded.length).fill(-1);
  const [positions, labels, triangles] = [[], [], []];
  const vertex = (cell, code) => {
    if (vertexOfCell[cell] < 0) {
      vertexOfCell[cell] = labels.push(0) - 1;
      positions.push((cell % sy) - 0.5, Math.floor((cell % sz) / sy) - 0.5, Math.floor(cell / sz) - 0.5);
    }
    const index = vertexOfCell[cell];
    labels[index] = Math.max(labels[index], code);
    return index;
  };
  for (const [along, u, v] of [[1, sy, sz], [sy, sz, 1], [sz, 1, sy]]) {
    for (let n = 0; n < padded.length - along; n++) {
      const [here, next] = [padded[n], padded[n + along]];
      if (!here === !next) continue;
      const [a, b, c, d] = [n - u - v, n - v, n, n - u].map((cell) => vertex(cell, here || next));
      if (here) triangles.push(a, b, c, a, c, d);
      else triangles.push(a, c, b, a, d, c);
    }
  }
  return { positions: smoothed(Float32Array.from(positions), triangles), triangles, labels };
}

function smoothed(positions, triangles) {
  for (let round = 0; round < 5; round++) {
    const sums = positions.slice();
    const counts = new Float32Array(positions.length / 3).fill(1);
    for (let corner = 0; corner < triangles.length; corner++) {
      const from = triangles[corner];
      const to = triangles[corner % 3 === 2 ? corner - 2 : corner + 1];
      for (let axis = 0; axis < 3; axis++) sums[3 * from + axis] += positions[3 * to + axis];
      counts[from]++;
    }
    positions = sums.map((sum, n) => sum / counts[Math.floor(n / 3)]);
  }
  return positions;
}
