// Reading the matrices and connectograms.
"use strict";

const MOST_MATCHES = 12;

/** The positions of the name that was typed, or else of all that hold each of its words. */
function matchesOf(text, names) {
  const [typed, lower] = [text.trim().toLowerCase(), names.map((name) => name.toLowerCase())];
  const where = (test) => Array.from(lower.keys()).filter((position) => test(lower[position]));
  if (!typed) return [];
  if (names.includes(text)) return [names.indexOf(text)];
  if (lower.includes(typed)) return where((name) => name === typed);
  const sides = { left: /left|(^|[^a-z])lh?([^a-z]|$)/, right: /right|(^|[^a-z])rh?([^a-z]|$)/ };
  const holds = (name, word) => (Object.hasOwn(sides, word) ? sides[word].test(name) : name.includes(word));
  return where((name) => typed.split(/\s+/).every((word) => holds(name, word)));
}

/** Two fields that take regions' names. `show` gets each one's matches, and gives the text to print. */
function regionPicker(names, id, show) {
  const list = element("datalist", { id }, ...names.map((name) => new Option(name)));
  const fields = ["First region", "Second region"].map((label) => {
    const field = element("input", { type: "search", placeholder: label, ariaLabel: label });
    field.setAttribute("list", id);
    return field;
  });
  const [answer, choices] = [element("span", { role: "status" }), element("div", { className: "matches" })];
  const form = element("form", { className: "picker", autocomplete: "off" }, ...fields, list, answer, choices);

  const offer = (field, found) => {
    if (!field.value.trim() || found.length === 1) return [];
    const buttons = found.slice(0, MOST_MATCHES).map((position) => {
      const onclick = () => {
        field.value = names[position];
        update();
        (fields.find(({ value }) => !value) ?? field).focus();
      };
      return element("button", { type: "button", onclick }, names[position]);
    });
    const lead = found.length ? `${found.length} regions match “${field.value}”:` : `No region matches “${field.value}”.`;
    return [element("p", {}, lead, ...buttons, found.length > MOST_MATCHES ? "…" : "")];
  };
  const update = () => {
    const found = fields.map(({ value }) => matchesOf(value, names));
    answer.textContent = show(...found);
    choices.replaceChildren(...fields.flatMap((field, number) => offer(field, found[number])));
  };
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", update);
  return form;
}

document.querySelectorAll(".matrix").forEach((matrix, number) => {
  const { values, units } = JSON.parse(matrix.querySelector("script").textContent);
  const names = Array.from(matrix.querySelectorAll("g"), (row) => row.dataset.name);
  const image = matrix.querySelector("image");
  const tip = matrix.querySelector("output");
  tip.className = "tip";
  if (!values.length) return;

  const reading = (row, column) => {
    const value = values[Math.min(row, column)][Math.max(row, column)] ?? 0;
    return units.startsWith("of ") ? `${+(100 * value).toFixed(2)}% ${units}` : `${value} ${units}`;
  };
  image.addEventListener("pointerleave", () => (tip.hidden = true));
  image.addEventListener("pointermove", ({ clientX, clientY }) => {
    const cells = image.getBoundingClientRect();
    const index = (share) => Math.max(0, Math.min(names.length - 1, Math.floor(share * names.length)));
    const row = index((clientY - cells.top) / cells.height);
    const column = index((clientX - cells.left) / cells.width);
    showTip(tip, `${names[row]}\n${names[column]}\n${reading(row, column)}`, clientX, clientY);
  });

  const marker = document.createElementNS(image.namespaceURI, "path");
  marker.classList.add("marker");
  image.parentNode.append(marker);
  const side = image.width.baseVal.value;
  const middle = (position) => ((position + 0.5) * side) / names.length;
  const show = (rows, columns) => {
    const lines = [rows.map((row) => `M0 ${middle(row)}h${side}`), columns.map((column) => `M${middle(column)} 0v${side}`)];
    marker.setAttribute("d", lines.flatMap((each) => (each.length > MOST_MATCHES ? [] : each)).join(""));
    const known = [rows, columns].filter((found) => found.length === 1).map(([position]) => names[position]);
    return known.length === 2 ? `${known.join(" – ")}: ${reading(rows[0], columns[0])}` : known.join();
  };
  matrix.prepend(regionPicker(names, `regions-${number}`, show));
});

for (const ring of document.querySelectorAll(".ring")) {
  const chords = ring.querySelectorAll("path");
  const single = (row) => {
    for (const chord of chords) {
      chord.classList.toggle("chosen", chord.dataset.ends.split(" ").includes(row));
    }
  };
  ring.addEventListener("pointerover", ({ target }) => single(target.closest("g")?.dataset.row));
  ring.addEventListener("pointerleave", () => single());
}
