// The controls of the 3-D view. Names reach the page only as text nodes.

const OUTWARDS = {
  Left: [-1, 0, 0], Right: [1, 0, 0], Back: [0, -1, 0], Front: [0, 1, 0], Bottom: [0, 0, -1], Top: [0, 0, 1],
};

const FIRST_VIEW = [-0.5, 0.75, 0.62];
const MARKS = { L: "Left", R: "Right", A: "Front", P: "Back" };
const DIRECTIONS = [["left–right", "rgb(255,41,41)"], ["front–back", "rgb(41,255,41)"], ["up–down", "rgb(41,41,255)"]];
const FIELD_OF_VIEW = 20; // degrees, across the shorter side
const SAVED_SIZE = [900, 675]; // before it is enlarged
const TURNS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOMS = { "+": 0.87, "=": 0.87, "-": 1 / 0.87 };

class Viewer {
  constructor(figure, brain) {
    Object.assign(this, { figure, brain });
    this.canvas = figure.querySelector("canvas");
    this.form = figure.querySelector("form");
    this.renderer = new THREE.WebGLRenderer({ canvas: this.canvas, antialias: true });
    this.camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW, 1, 0.2 * brain.data.side, 12 * brain.data.side);
    this.camera.up.set(0, 0, 1);
    this.orbit = new THREE.OrbitControls(this.camera, this.canvas);
    Object.assign(this.orbit, { minDistance: 0.8 * brain.data.side, maxDistance: 8 * brain.data.side });

    this.letters = Object.keys(MARKS).map((letter) => element("span", { className: "letter" }, letter));
    this.heading = element("p", { className: "title" });
    this.legend = element("div", { className: "legend" });
    this.canvas.after(...this.letters, this.heading, this.legend);
    offerSaving(figure, () => this.picture());
    this.listGroups();
    this.listen();
    this.showGroup();
    this.lookFrom(FIRST_VIEW);
    new ResizeObserver(() => this.resize()).observe(this.canvas);
  }

  listGroups() {
    const { regions, tracts } = this.brain.data;
    const lists = [["tract", "Named tract", tracts], ["region", "Ending in", regions]];
    for (const [kind, label, groups] of lists) {
      const options = groups
        .map(({ name }, code) => new Option(name, `${kind} ${code}`))
        .filter((_, code) => (kind === "region" ? groups[code].present : code && groups[code].total));
      if (options.length) this.form.group.append(element("optgroup", { label }, ...options));
    }
  }

  listen() {
    const { form, canvas } = this;
    this.orbit.addEventListener("change", () => this.draw());
    form.addEventListener("input", ({ target }) => {
      if (target === form.group) this.choose(form.group.value);
      else this.update();
    });
    for (const button of form.querySelectorAll("button")) {
      button.addEventListener("click", () => this.lookFrom(OUTWARDS[button.textContent]));
    }
    // The wheel alone scrolls the page. A pinch on a touchpad arrives as the wheel with Ctrl.
    const wheel = (event) => {
      event.stopPropagation();
      if (event.target !== canvas || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      this.move([0, 0], Math.exp(Math.max(-0.14, Math.min(0.14, event.deltaY / 100))));
    };
    canvas.parentNode.addEventListener("wheel", wheel, { capture: true, passive: false });
    canvas.addEventListener("keydown", (event) => this.press(event));
    let pressed;
    canvas.addEventListener("pointerdown", (event) => (pressed = event));
    canvas.addEventListener("click", (event) => {
      if (Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > 4) return;
      const caster = new THREE.Raycaster();
      const [x, y] = [event.offsetX / canvas.clientWidth, event.offsetY / canvas.clientHeight];
      caster.setFromCamera(new THREE.Vector2(2 * x - 1, 1 - 2 * y), this.camera);
      const region = this.brain.regionAlong(caster.ray);
      this.choose(region === undefined ? "" : `region ${region}`);
    });
  }

  press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in TURNS || event.key in ZOOMS) this.move(TURNS[event.key] ?? [0, 0], ZOOMS[event.key] ?? 1);
    else if (event.key === "Home") this.lookFrom(FIRST_VIEW);
    else if (event.key === "Escape") this.choose("");
    else return;
    event.preventDefault();
  }

  /** Turn the camera by steps of 10° around and down, and multiply its distance. */
  move([around, down], factor) {
    const { position } = this.camera;
    const { x, y, z } = position.sub(this.orbit.target);
    const [step, distance] = [Math.PI / 18, position.length()];
    const azimuth = Math.atan2(y, x) + around * step;
    const polar = Math.max(0.001, Math.min(Math.PI - 0.001, Math.acos(z / distance) + down * step));
    position.set(Math.sin(polar) * Math.cos(azimuth), Math.sin(polar) * Math.sin(azimuth), Math.cos(polar));
    position.multiplyScalar(factor * distance).add(this.orbit.target);
    this.orbit.update();
  }

  /** A solid cortex would hide a chosen group, so it turns to glass for as long as there is one. */
  choose(group) {
    const { form } = this;
    form.group.value = group;
    if (group && !this.overview) {
      this.overview = [form.cortex.value, form.depth.value];
      [form.cortex.value, form.depth.value] = ["glass", 0];
    } else if (!group && this.overview) {
      [form.cortex.value, form.depth.value] = this.overview;
      this.overview = undefined;
    }
    this.showGroup();
  }

  showGroup() {
    const { brain } = this;
    const [kind, code] = this.form.group.value.split(" ");
    const region = kind === "region" ? Number(code) : undefined;
    const belongs = (line) => {
      if (kind === "region") return brain.endsOf(line).includes(region);
      return kind ? brain.arrays.tracts[line] === Number(code) : line < brain.data.overview;
    };
    const lines = Array.from(brain.arrays.counts.keys()).filter(belongs);
    brain.showLines(lines, region);
    brain.showRegion(region);

    const group = kind ? brain.data[`${kind}s`][code] : { name: "Whole brain", total: brain.data.total };
    this.shown = { name: kind === "region" ? `Fascicles ending in ${group.name}` : group.name, lines, region };
    const counts = [lines.length, group.total].map((count) => count.toLocaleString("en"));
    this.form.querySelector("output").replaceChildren(
      element("b", {}, group.name),
      element("p", {}, `${counts[0]} of ${counts[1]} fascicles drawn.`),
      element("p", { hidden: !group.partners?.length }, "Most often joined to:"),
      element("ul", { className: "key" }, ...this.partners(group)),
    );
    this.update();
  }

  partners({ partners = [] }) {
    return partners.map(([other, count]) => {
      const { name, colour } = this.brain.data.regions[other];
      const swatch = element("i", { style: `background: rgb(${colour})` });
      return element("li", {}, swatch, name, element("small", {}, count.toLocaleString("en")));
    });
  }

  update() {
    const { form, brain } = this;
    const outwards = new THREE.Vector3(...OUTWARDS[form.side.value]);
    brain.showCortex(form.cortex.value, outwards, form.depth.value / 100);
    brain.lines.material.uniforms.byDirection.value = form.colour.value === "direction";
    const entry = ([name, colour]) => element("li", {}, element("i", { style: `background: ${colour}` }), name);
    const row = ([title, entries]) => element("ul", { className: "key" }, element("li", {}, title), ...entries.map(entry));
    this.legend.replaceChildren(...this.keys().map(row));
    this.draw();
  }

  /** What the colours mean: rows of a title, and of names with their colours. */
  keys() {
    const { form, brain, shown } = this;
    const lobes = brain.data.lobes ?? [];
    const entry = (code) => [brain.data.regions[code].name, `rgb(${brain.data.regions[code].colour})`];
    const counts = new Map();
    for (const end of shown.lines.flatMap((line) => brain.endsOf(line))) {
      if (end >= 0 && end !== shown.region) counts.set(end, (counts.get(end) ?? 0) + 1);
    }
    const commonest = Array.from(counts.keys()).sort((a, b) => counts.get(b) - counts.get(a)).slice(0, 6);
    const byLobe = form.colour.value === "region" && !form.group.value && lobes.length;
    const rows = [];
    if (form.colour.value === "direction") rows.push(["Fascicles run:", DIRECTIONS]);
    else rows.push(byLobe ? ["Regions:", lobes] : ["Commonest ends:", commonest.map(entry)]);
    if (form.cortex.value === "solid" && !byLobe) rows.push(["Regions:", lobes]);
    if (shown.region !== undefined) rows.push(["Region:", [entry(shown.region)]]);
    return rows.filter(([, entries]) => entries.length);
  }

  /** What is drawn, and from which sides the camera looks at it. */
  title() {
    const facing = this.camera.getWorldDirection(new THREE.Vector3()).negate();
    const sides = Object.keys(OUTWARDS).filter((side) => facing.dot(new THREE.Vector3(...OUTWARDS[side])) > 0.4);
    return `${this.shown.name}, from the ${sides.reverse().join(" ").toLowerCase()}`;
  }

  lookFrom([x, y, z]) {
    // Straight above or below, the camera needs a hint to put the front at the top.
    const direction = new THREE.Vector3(x, x || y ? y : -0.001 * z, z);
    this.orbit.target.set(0, 0, 0);
    this.camera.position.copy(direction.setLength(2.85 * this.brain.data.side));
    this.orbit.update();
  }

  resize() {
    this.frame(this.canvas.clientWidth, this.canvas.clientHeight, Math.min(devicePixelRatio, 2));
    this.draw();
  }

  frame(width, height, pixelRatio) {
    this.renderer.setDrawingBufferSize(width, height, pixelRatio);
    Object.assign(this.camera, { aspect: width / height, zoom: Math.min(width / height, 1) });
    this.camera.updateProjectionMatrix();
  }

  draw() {
    this.pending ||= requestAnimationFrame(() => {
      this.pending = 0;
      this.renderer.render(this.brain.scene, this.camera);
      this.heading.textContent = this.title();
      this.letterPlaces(this.canvas.clientWidth, this.canvas.clientHeight).forEach(({ x, y, hidden }, side) => {
        const { style } = Object.assign(this.letters[side], { hidden });
        [style.left, style.top] = [`${x}px`, `${y}px`];
      });
    });
  }

  /** Where each side is marked: beyond the brain's outline. A side that faces the camera is not. */
  letterPlaces(width, height) {
    const vertices = this.brain.cortex.geometry.attributes.position;
    const point = new THREE.Vector3();
    const onScreen = () => new THREE.Vector2((point.project(this.camera).x * width) / 2, (-point.y * height) / 2);
    const outline = [];
    for (let vertex = 0; vertex < vertices.count; vertex += 1 + Math.floor(vertices.count / 3000)) {
      point.fromBufferAttribute(vertices, vertex);
      outline.push(onScreen());
    }
    point.set(0, 0, 0);
    const centre = onScreen();
    const within = (value, length) => Math.max(14, Math.min(length - 14, value + length / 2));
    return Object.values(MARKS).map((side) => {
      const { x, y } = point.set(...OUTWARDS[side]).transformDirection(this.camera.matrixWorldInverse);
      const way = new THREE.Vector2(x, -y).normalize();
      const reach = Math.max(...outline.map((each) => each.dot(way))) - centre.dot(way) + 18;
      const place = way.multiplyScalar(reach).add(centre);
      return { x: within(place.x, width), y: within(place.y, height), hidden: Math.hypot(x, y) < 0.6 };
    });
  }

  /** The view with its title, letters and key, on a large canvas that is the same in any window. */
  picture() {
    const [width, height] = SAVED_SIZE;
    const scale = PNG_WIDTH / width;
    const { color, fontFamily } = getComputedStyle(this.letters[0]);
    const pen = element("canvas", {}).getContext("2d");
    const font = (size, weight) => (pen.font = `${weight} ${size}px ${fontFamily}`);
    font(13, 400);
    const [top, entries] = [44, keyLayout(this.keys(), pen, width)];
    const whole = top + height + (entries.at(-1)?.y ?? 0) + 22;
    Object.assign(pen.canvas, { width: PNG_WIDTH, height: whole * scale });
    pen.scale(scale, scale);
    pen.fillRect(0, 0, width, whole);

    this.frame(width, height, scale);
    this.renderWithWideLines();
    pen.drawImage(this.canvas, 0, top, width, height);
    const places = this.letterPlaces(width, height);
    this.resize();

    pen.textBaseline = "middle";
    font(13, 400);
    for (const { text, colour, x, y } of entries) {
      pen.fillStyle = colour ?? color;
      if (colour) pen.fillRect(x, top + height + y - 5, 10, 10);
      pen.fillStyle = color;
      pen.fillText(text, x + (colour ? 16 : 0), top + height + y);
    }
    font(18, 600);
    pen.fillStyle = color;
    pen.fillText((this.figure.dataset.title = this.title()), 16, 26, width - 32);
    pen.textAlign = "center";
    places.forEach(({ x, y, hidden }, side) => hidden || pen.fillText(Object.keys(MARKS)[side], x, top + y));
    return pen.canvas;
  }

  /** WebGL's lines are one pixel wide at any size, so shifted copies keep them as wide as on screen. */
  renderWithWideLines() {
    const { renderer, camera, canvas: { width, height }, brain: { scene, lines } } = this;
    renderer.render(scene, camera);
    renderer.autoClear = false;
    const others = scene.children.filter((part) => part.visible && part !== lines);
    others.forEach((part) => (part.visible = false));
    for (const [x, y] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
      camera.setViewOffset(width, height, x, y, width, height);
      renderer.render(scene, camera);
    }
    others.forEach((part) => (part.visible = true));
    renderer.autoClear = true;
    camera.clearViewOffset();
  }
}

/** The place of each title and entry of some keys, in lines of this width. */
function keyLayout(rows, pen, width) {
  const placed = [];
  for (const [title, entries] of rows) {
    let [x, y] = [16, (placed.at(-1)?.y ?? -8) + 22];
    for (const [text, colour] of [[title], ...entries]) {
      const length = pen.measureText(text).width + (colour ? 16 : 0);
      if (x + length > width - 16) [x, y] = [32, y + 20];
      placed.push({ text, colour, x, y });
      x += length + 18;
    }
  }
  return placed;
}

// A view is built only when it is scrolled to, so that a page of many scans opens at once.
const approaching = new IntersectionObserver(async (entries) => {
  for (const { target, isIntersecting } of entries) {
    if (!isIntersecting) continue;
    approaching.unobserve(target);
    try {
      new Viewer(target, await Brain.from(JSON.parse(target.querySelector("script").textContent)));
    } catch (error) {
      target.querySelector("output").textContent = `This view needs WebGL 2. ${error.message}`;
    }
  }
});
document.querySelectorAll(".viewer").forEach((figure) => approaching.observe(figure));
