// Keeping headings and tooltips clear of the top bar, and a chart's dots out of the Tab key's way.
"use strict";

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The bar grows as its links wrap, and a link's target must land below it.
const bars = Array.from(document.querySelectorAll("nav"));
function measureBars() {
  const heights = bars.map((bar) => (getComputedStyle(bar).position === "sticky" ? bar.offsetHeight : 0));
  document.documentElement.style.setProperty("--bar", `${Math.max(0, ...heights) + 12}px`);
}
measureBars();
const barWatcher = new ResizeObserver(measureBars);
bars.forEach((bar) => barWatcher.observe(bar));

/** Show a tooltip above a point of the window, or below it if the top bar is in the way. */
function showTip(tip, text, x, y) {
  Object.assign(tip, { textContent: text, hidden: false });
  tip.dataset.scroll = scrollY;
  tip.style.left = "0";
  const bar = tip.closest("article, main").querySelector("nav").getBoundingClientRect().bottom;
  const [above, room] = [y - tip.offsetHeight - 16, document.documentElement.clientWidth - tip.offsetWidth - 4];
  tip.style.top = `${above < Math.max(bar, 0) ? y + 24 : above}px`;
  tip.style.left = `${Math.max(Math.min(x - 0.7 * tip.offsetWidth, room), 4)}px`;
}

// The event comes a frame late, and so may be that of a scroll from before the tooltip was shown.
addEventListener("scroll", () => {
  for (const tip of document.querySelectorAll(".tip")) tip.hidden ||= tip.dataset.scroll !== String(scrollY);
});

// A chart is one stop. Within it, the arrow keys go from dot to dot in the order of their values.
for (const chart of document.querySelectorAll("svg.chart:has(a circle)")) {
  const place = (dot) => (chart.closest(".values") ? -dot.firstChild.cy.baseVal.value : dot.firstChild.cx.baseVal.value);
  const dots = Array.from(chart.querySelectorAll("a")).sort((a, b) => place(a) - place(b));
  const tip = chart.closest("figure").appendChild(element("output", { className: "tip", hidden: true }));
  const stopAt = (chosen) => dots.forEach((dot) => dot.setAttribute("tabindex", dot === chosen ? 0 : -1));
  const name = (dot) => {
    const { x, y } = dot.getBoundingClientRect();
    showTip(tip, dot.textContent, x, y);
  };
  stopAt(dots[0]);
  chart.setAttribute("role", "group");
  // A listener for focus on the chart itself would make it a stop of its own.
  for (const dot of dots) {
    dot.addEventListener("focus", () => requestAnimationFrame(() => dot.matches(":focus-visible") && name(dot)));
    dot.addEventListener("blur", () => (tip.hidden = true));
  }
  chart.addEventListener("keydown", (event) => {
    const at = dots.indexOf(event.target);
    const moves = { ArrowRight: at + 1, ArrowUp: at + 1, ArrowLeft: at - 1, ArrowDown: at - 1, Home: 0, End: dots.length - 1 };
    if (!(event.key in moves)) return;
    event.preventDefault();
    const next = dots[moves[event.key]] ?? event.target;
    stopAt(next);
    next.focus();
  });
}
