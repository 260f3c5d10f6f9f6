// Saving a figure, with its labels, scales and keys, as SVG or as a large PNG.
// The page's layout is redrawn in plain SVG, since drawing programs cannot open embedded HTML.
"use strict";

const PNG_WIDTH = 3600; // 30 cm at 300 dots per inch
const MATRIX_PIXELS = 2400;
// A figure is saved as it is laid out at this width, whatever the window's.
const WIDTHS = { ".alone": 320, ".values": 336, ".pair > *": 520, "*": 1072 };
const NOT_SAVED = "figcaption, script, form, output, .save, .marker";
const SVG_STYLES = `fill fill-opacity stroke stroke-width stroke-dasharray stroke-linecap stroke-linejoin
  opacity font-family font-size font-style font-weight text-anchor dominant-baseline image-rendering`.split(/\s+/);

function svgElement(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function svgImage(address, box) {
  const image = svgElement("image", { ...box, preserveAspectRatio: "none" });
  image.setAttributeNS("http://www.w3.org/1999/xlink", "xlink:href", address);
  return image;
}

function boxOf(node) {
  const { x, y, width, height } = node.getBoundingClientRect();
  return { x, y, width, height };
}

function svgText(text, x, y, style, anchor = "start") {
  const font = { "font-family": style.fontFamily, "font-size": style.fontSize, "font-weight": style.fontWeight };
  return svgElement("text", { x, y, fill: style.color, "text-anchor": anchor, ...font }, text);
}

/** A copy of an SVG element that carries what the style sheet gave it, and no links. */
function styledCopy(original, inherited) {
  if (original.matches(NOT_SAVED)) return "";
  const style = getComputedStyle(original);
  const copy = original.localName === "a" ? svgElement("g", {}) : original.cloneNode();
  if (original.localName === "image") {
    copy.removeAttribute("href");
    copy.setAttributeNS("http://www.w3.org/1999/xlink", "xlink:href", original.getAttribute("href"));
  }
  for (const name of SVG_STYLES) {
    const value = style.getPropertyValue(name);
    if (value !== inherited?.getPropertyValue(name)) copy.style.setProperty(name, value);
  }
  for (const child of original.childNodes) {
    copy.append(child instanceof Element ? styledCopy(child, style) : child.textContent);
  }
  return copy;
}

/** A text node, as one SVG text for each line that the browser broke it into. */
function* textLines(node, style) {
  const range = document.createRange();
  const lines = new Map();
  for (const word of node.data.matchAll(/\S+/g)) {
    range.setStart(node, word.index);
    range.setEnd(node, word.index + word[0].length);
    const { x, y, height } = range.getBoundingClientRect();
    const baseline = y + 0.8 * height;
    if (!lines.has(baseline)) lines.set(baseline, { x, words: [] });
    lines.get(baseline).words.push(word[0]);
  }
  for (const [y, { x, words }] of lines) yield svgText(words.join(" "), x, y, style);
}

/** An HTML element's colour, gradient and lower border. */
function* decorations(style, box) {
  const rx = parseFloat(style.borderTopLeftRadius);
  if (style.backgroundColor !== "rgba(0, 0, 0, 0)") {
    yield svgElement("rect", { ...box, rx, fill: style.backgroundColor });
  }
  const colours = style.backgroundImage.match(/rgb\([^)]*\)/g);
  if (colours) {
    const id = `scale-${Math.round(box.x)}-${Math.round(box.y)}`;
    const stops = colours.map((colour, n) => svgElement("stop", { offset: n / (colours.length - 1), "stop-color": colour }));
    yield svgElement("linearGradient", { id }, ...stops);
    yield svgElement("rect", { ...box, rx, fill: `url(#${id})`, stroke: "#888", "stroke-opacity": 0.3 });
  }
  if (parseFloat(style.borderBottomWidth)) {
    yield svgElement("rect", { ...box, y: box.y + box.height - 1, height: 1, fill: style.borderBottomColor });
  }
}

/** The SVG elements that look as an element of the page does, in the window's coordinates. */
function* shapesOf(element) {
  if (element.matches(NOT_SAVED) || !element.getClientRects().length) return;
  const [style, box] = [getComputedStyle(element), boxOf(element)];
  if (element instanceof SVGElement) {
    const copy = styledCopy(element);
    for (const [name, value] of Object.entries(box)) copy.setAttribute(name, value);
    yield copy;
    return;
  }
  if (element instanceof HTMLImageElement) yield svgImage(element.src, box);
  yield* decorations(style, box);
  for (const child of element.childNodes) {
    if (child instanceof Element) yield* shapesOf(child);
    else if (child instanceof Text) yield* textLines(child, style);
  }
  if (element.matches(".panel")) {
    const [letters, y] = [getComputedStyle(element, "::before"), box.y + 0.06 * box.height + 12];
    yield svgText(element.dataset.left, box.x + 0.08 * box.width, y, letters);
    yield svgText(element.dataset.right, box.x + 0.92 * box.width, y, letters, "end");
  }
}

/** Other programs blur a matrix of one pixel for each cell, whatever the SVG asks of them. */
async function enlarge(matrix) {
  const image = element("img", { src: matrix.getAttribute("href") });
  await image.decode();
  const side = image.width * Math.ceil(MATRIX_PIXELS / image.width);
  const pen = element("canvas", { width: side, height: side }).getContext("2d");
  pen.imageSmoothingEnabled = false;
  pen.drawImage(image, 0, 0, side, side);
  matrix.setAttribute("href", pen.canvas.toDataURL());
  matrix.setAttribute("image-rendering", "optimizeSpeed");
}

/** The chart that was chosen for saving among a figure's profiles, if one was. */
function chosenChart(figure, within = figure) {
  return within.querySelectorAll(".profiles svg")[figure.querySelector(".save select")?.value];
}

function keepOnly(chart, figure) {
  const colours = Array.from(chart.querySelectorAll(".curve, .stretch"), (part) => part.dataset.key);
  figure.classList.add("alone");
  chart.parentNode.replaceChildren(chart);
  for (const entry of figure.querySelectorAll(".key li[data-key]")) {
    if (!colours.includes(entry.dataset.key)) entry.remove();
  }
}

async function figureAsSvg(figure) {
  const copy = figure.cloneNode(true);
  const chart = chosenChart(figure, copy);
  if (chart) keepOnly(chart, copy);
  copy.querySelectorAll("figcaption, form").forEach((part) => part.remove());
  await Promise.all(Array.from(copy.querySelectorAll(".matrix image"), enlarge));
  const [, width] = Object.entries(WIDTHS).find(([kind]) => copy.matches(kind) || figure.matches(kind));
  copy.style.cssText = `position: fixed; top: 0; left: 0; width: ${width}px`;
  document.body.append(copy); // outside <main>, where the rules for narrow windows do not reach
  try {
    return layoutAsSvg(copy);
  } finally {
    copy.remove();
  }
}

function layoutAsSvg(figure) {
  const parts = Array.from(figure.querySelectorAll(":scope > :not(.graph), .graph > *"));
  const boxes = parts.filter((part) => !part.matches(NOT_SAVED)).map(boxOf).filter((box) => box.height);
  const margin = 6;
  const x = Math.min(...boxes.map((box) => box.x)) - margin;
  const y = Math.min(...boxes.map((box) => box.y)) - margin;
  const width = Math.ceil(Math.max(...boxes.map((box) => box.x + box.width)) + margin - x);
  const height = Math.ceil(Math.max(...boxes.map((box) => box.y + box.height)) + margin - y);
  const ground = svgElement("rect", { x, y, width, height, fill: "#fff" });
  const svg = svgElement("svg", { viewBox: `${x} ${y} ${width} ${height}`, width, height }, ground, ...shapesOf(figure));
  // XML allows no control characters, which a name from a user's table may hold.
  return new XMLSerializer().serializeToString(svg).replace(/[\0-\b\v\f\x0e-\x1f]/g, "\ufffd");
}

async function figureAsCanvas(figure) {
  const image = new Image();
  image.src = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(await figureAsSvg(figure))}`;
  await image.decode();
  const height = Math.round((PNG_WIDTH * image.height) / image.width);
  const canvas = Object.assign(document.createElement("canvas"), { width: PNG_WIDTH, height });
  canvas.getContext("2d").drawImage(image, 0, 0, PNG_WIDTH, height);
  return canvas;
}

function titleOf(figure) {
  const chart = figure.matches(".values") ? figure : chosenChart(figure);
  const titles = chart?.querySelectorAll(".heading, .measure") ?? figure.querySelectorAll("figcaption b");
  return figure.dataset.title ?? Array.from(titles, (each) => each.textContent).join(" ");
}

function download(figure, extension, blob) {
  const title = titleOf(figure);
  const words = `${figure.closest("section").id} ${title}`.match(/[\p{L}\p{N}]+/gu);
  const address = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href: address, download: `${words.join("-")}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

/** Give a figure its buttons. One with a `draw` of its own, which returns a canvas, has no SVG. */
function offerSaving(figure, draw) {
  const savers = {
    SVG: async () => download(figure, "svg", new Blob([await figureAsSvg(figure)], { type: "image/svg+xml" })),
    PNG: async () => (await (draw ?? figureAsCanvas)(figure)).toBlob((blob) => download(figure, "png", blob)),
  };
  const control = Object.assign(document.createElement("span"), { className: "save" });
  const charts = Array.from(figure.querySelectorAll(".profiles svg"));
  if (charts.length > 1) {
    const names = charts.map((chart) => chart.dataset.name ?? chart.querySelector(".heading").textContent);
    const options = [new Option("All tracts", ""), ...names.map((name, number) => new Option(name, number))];
    control.append(element("select", { ariaLabel: "Tract to save" }, ...options));
  }
  for (const format of draw ? ["PNG"] : ["SVG", "PNG"]) {
    const button = Object.assign(document.createElement("button"), { textContent: `Save ${format}` });
    button.addEventListener("click", savers[format]);
    control.append(button);
  }
  figure.querySelector("figcaption").prepend(control);
}

document.querySelectorAll("figure:not(.viewer)").forEach((figure) => offerSaving(figure));
