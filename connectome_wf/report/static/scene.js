// The cortex and the fascicles as three.js objects. report/scene.py describes the data.

const FIRST_REGION = 2; // among the codes of the label image
const OTHER_TISSUE = [226, 221, 208];

// Everything on the negative side of the plane `cut` is taken away.
const SURFACE_SHADERS = {
  vertexShader: `
    attribute vec3 colour; varying vec3 tone, facing, place;
    void main() {
      tone = colour; facing = normalMatrix * normal; place = position;
      gl_Position = projectionMatrix * modelViewMatrix * vec4(position, 1.0);
    }`,
  fragmentShader: `
    uniform vec4 cut; uniform bool glass; varying vec3 tone, facing, place;
    void main() {
      if (dot(cut, vec4(place, 1.0)) < 0.0) discard;
      vec3 n = normalize(facing);
      float lit = abs(dot(n, normalize(vec3(-0.3, 0.45, 1.0))));
      gl_FragColor = glass
        ? vec4(0.75, 0.82, 0.95, 0.01 + 0.1 * pow(1.0 - abs(n.z), 2.0))
        : vec4(tone * (0.22 + 0.78 * lit * lit) + 0.1 * pow(lit, 30.0), 1.0);
    }`,
};
const CUT_FACE_SHADERS = {
  vertexShader: `
    uniform mat4 toImage; varying vec3 place;
    void main() {
      place = (toImage * modelMatrix * vec4(position, 1.0)).xyz;
      gl_Position = projectionMatrix * modelViewMatrix * vec4(position, 1.0);
    }`,
  fragmentShader: `
    precision highp sampler3D;
    uniform sampler3D codes; uniform sampler2D palette; varying vec3 place;
    void main() {
      if (any(lessThan(place, vec3(0.0))) || any(greaterThan(place, vec3(1.0)))) discard;
      int code = int(texture(codes, place).r + 0.5);
      if (code == 0) discard;
      gl_FragColor = vec4(0.4 * texelFetch(palette, ivec2(code % 256, code / 256), 0).rgb, 1.0);
    }`,
};
const LINE_SHADERS = {
  vertexShader: `
    uniform bool byDirection; uniform float side;
    attribute vec3 colour; attribute vec4 heading; varying vec3 tone;
    void main() {
      vec4 seen = modelViewMatrix * vec4(position, 1.0);
      float across = length(normalize(mat3(modelViewMatrix) * heading.xyz).xy);
      float near = clamp(0.62 + 1.3 * (seen.z - modelViewMatrix[3].z) / side, 0.3, 1.05);
      tone = (byDirection ? 0.16 + 0.84 * abs(heading.xyz) : colour) * (0.6 + 0.5 * across) * near;
      tone *= heading.w;
      gl_Position = projectionMatrix * seen;
    }`,
  fragmentShader: `varying vec3 tone; void main() { gl_FragColor = vec4(tone, 1.0); }`,
};

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Int16Array(await new Response(stream).arrayBuffer());
}

/** A brain centred on the origin, in RAS+ millimetres. */
class Brain {
  static async from(data) {
    const arrays = {};
    for (const [name, text] of Object.entries(data.arrays)) arrays[name] = await unpack(text);
    return new Brain(data, arrays);
  }

  constructor(data, arrays) {
    Object.assign(this, { data, arrays });
    this.toWorld = new THREE.Matrix4()
      .makeTranslation(...data.centre.map((x) => -x))
      .multiply(new THREE.Matrix4().set(...data.affine));
    this.toVoxel = this.toWorld.clone().invert();
    this.palette = [[0, 0, 0], OTHER_TISSUE, ...data.regions.map((region) => region.colour)];
    this.cut = new THREE.Vector4(0, 0, 0, 1);

    this.cortex = this.surface(this.cut);
    this.cortex.geometry = this.boundary((code) => code > 0);
    this.region = this.surface(new THREE.Vector4(0, 0, 0, 1));
    this.cutFace = this.makeCutFace();
    this.lines = this.makeLines();
    this.scene = new THREE.Scene().add(this.cortex, this.region, this.cutFace, this.lines);
  }

  surface(cut) {
    const uniforms = { cut: { value: cut }, glass: { value: false } };
    const material = new THREE.ShaderMaterial({ ...SURFACE_SHADERS, uniforms, side: THREE.DoubleSide });
    material.forceSinglePass = true;
    return new THREE.Mesh(new THREE.BufferGeometry(), material);
  }

  boundary(isInside) {
    const { positions, triangles, labels } = surfaceOf(this.arrays.codes, this.data.shape, isInside);
    const colours = new Uint8Array(positions.length);
    labels.forEach((code, vertex) => colours.set(this.palette[code], 3 * vertex));
    const geometry = new THREE.BufferGeometry()
      .setAttribute("position", new THREE.BufferAttribute(positions, 3))
      .setAttribute("colour", new THREE.BufferAttribute(colours, 3, true))
      .setIndex(triangles)
      .applyMatrix4(this.toWorld);
    geometry.computeVertexNormals();
    return geometry;
  }

  makeCutFace() {
    const { shape, side } = this.data;
    const codes = new THREE.Data3DTexture(Float32Array.from(this.arrays.codes), ...shape);
    Object.assign(codes, { format: THREE.RedFormat, type: THREE.FloatType, needsUpdate: true });
    const rows = Math.ceil(this.palette.length / 256);
    const palette = new THREE.DataTexture(new Uint8Array(4 * 256 * rows), 256, rows);
    this.palette.forEach((colour, code) => palette.image.data.set(colour, 4 * code));
    palette.needsUpdate = true;
    const toImage = new THREE.Matrix4()
      .makeScale(...shape.map((length) => 1 / length))
      .multiply(new THREE.Matrix4().makeTranslation(0.5, 0.5, 0.5))
      .multiply(this.toVoxel);
    const uniforms = { codes: { value: codes }, palette: { value: palette }, toImage: { value: toImage } };
    const material = new THREE.ShaderMaterial({ ...CUT_FACE_SHADERS, uniforms, side: THREE.DoubleSide });
    return new THREE.Mesh(new THREE.PlaneGeometry(1.5 * side, 1.5 * side), material);
  }

  makeLines() {
    const { moves, counts } = this.arrays;
    const total = moves.length / 3;
    const positions = new Float32Array(3 * total);
    for (let axis = 0; axis < 3; axis++)
      for (let point = 0, at = 0; point < total; point++)
        positions[3 * point + axis] = (at += moves[axis * total + point]) * this.data.step;

    this.starts = [0];
    const headings = new Float32Array(4 * total);
    const [before, after] = [new THREE.Vector3(), new THREE.Vector3()];
    counts.forEach((count, line) => {
      const [first, last] = [this.starts[line], this.starts[line] + count - 1];
      this.starts.push(last + 1);
      for (let point = first; point <= last; point++) {
        before.fromArray(positions, 3 * Math.max(point - 1, first));
        after.fromArray(positions, 3 * Math.min(point + 1, last));
        after.sub(before).normalize().toArray(headings, 4 * point);
        headings[4 * point + 3] = 1.1 - 0.05 * (line % 7); // its own tone sets each line apart
      }
    });
    const geometry = new THREE.BufferGeometry()
      .setAttribute("position", new THREE.BufferAttribute(positions, 3))
      .setAttribute("heading", new THREE.BufferAttribute(headings, 4))
      .setAttribute("colour", new THREE.BufferAttribute(new Uint8Array(3 * total), 3, true));
    const uniforms = { byDirection: { value: true }, side: { value: this.data.side } };
    return new THREE.LineSegments(geometry, new THREE.ShaderMaterial({ ...LINE_SHADERS, uniforms }));
  }

  endsOf(line) {
    return [this.arrays.ends[2 * line], this.arrays.ends[2 * line + 1]];
  }

  /** Draw these lines. Each half takes its end's colour; with a `region`, the far end's. */
  showLines(lines, region) {
    const colour = this.lines.geometry.attributes.colour;
    const segments = [];
    for (const line of lines) {
      const [first, stop] = [this.starts[line], this.starts[line + 1]];
      let [a, b] = this.endsOf(line);
      if (a === region) a = b;
      else if (b === region) b = a;
      for (let point = first; point < stop; point++) {
        colour.array.set(this.palette[FIRST_REGION + (2 * point < first + stop ? a : b)], 3 * point);
        if (point > first) segments.push(point - 1, point);
      }
    }
    colour.needsUpdate = true;
    this.lines.geometry.dispose();
    this.lines.geometry.setIndex(segments);
    this.lines.visible = segments.length > 0;
  }

  showRegion(region) {
    this.region.visible = region !== undefined;
    if (!this.region.visible) return;
    this.region.geometry.dispose();
    this.region.geometry = this.boundary((code) => code === FIRST_REGION + region);
  }

  /** `style` is solid, glass or hidden. `depth` (0 to 1) of the brain is cut from `outwards`. */
  showCortex(style, outwards, depth) {
    const glass = style === "glass";
    const distance = (0.5 - depth) * this.data.side;
    this.cut.set(-outwards.x, -outwards.y, -outwards.z, distance);
    this.cortex.visible = style !== "hidden";
    Object.assign(this.cortex.material, { transparent: glass, depthWrite: !glass, needsUpdate: true });
    this.cortex.material.uniforms.glass.value = glass;
    this.cutFace.visible = style === "solid";
    this.cutFace.position.copy(outwards).multiplyScalar(distance);
    this.cutFace.quaternion.setFromUnitVectors(new THREE.Vector3(0, 0, 1), outwards);
  }

  /** The first region along a ray that is not cut away, or undefined. */
  regionAlong(ray) {
    const [nx, ny, nz] = this.data.shape;
    const point = new THREE.Vector3();
    const middle = ray.origin.length();
    for (let t = Math.max(middle - this.data.side, 0); t < middle + this.data.side; t += 0.4) {
      ray.at(t, point);
      if (point.dot(this.cut) + this.cut.w < 0) continue;
      const { x, y, z } = point.applyMatrix4(this.toVoxel).round();
      if (Math.min(x, y, z) < 0 || x >= nx || y >= ny || z >= nz) continue;
      const code = this.arrays.codes[x + nx * (y + ny * z)];
      if (code >= FIRST_REGION) return code - FIRST_REGION;
      if (code && this.cutFace.visible) return undefined;
    }
    return undefined;
  }
}
