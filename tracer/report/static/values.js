// Shows the values of the mark nearest the pointer, or of the one reached with the arrow keys.
"use strict";

const GRID = 1000; // as in charts/chart.py
const tip = document.body.appendChild(document.createElement("a"));
const ring = document.body.appendChild(document.createElement("div"));
const parsed = new WeakMap();
let current = null; // the chart's place on the page, and the mark's in the chart
let pressed = {}; // the last press of a pointer
tip.id = "tip";
ring.id = "ring";
tip.setAttribute("role", "status");
hide();

function plots() {
  return [...document.querySelectorAll("[data-values]")];
}

// From left to right.
function marksOf(plot) {
  if (!parsed.has(plot)) {
    const { zone, layers } = JSON.parse(plot.dataset.values);
    const marks = layers.flatMap((layer) => {
      const columns = Object.entries(layer.values).map(([name, text]) => [name, text.split(" ")]);
      return layer.x.map((x, k) => ({ x, y: layer.y[k], k, layer, columns, zone }));
    });
    parsed.set(plot, marks.sort((a, b) => a.x - b.x));
  }
  return parsed.get(plot);
}

function linesOf({ k, layer, columns, zone }) {
  const sweep = layer.sweeps[k];
  const lines = [[sweep && `Sweep ${sweep}`, layer.label].filter(Boolean).join(" · ")];
  if (layer.times.length) {
    const style = { timeZone: zone, dateStyle: "medium", timeStyle: layer.days ? undefined : "short" };
    lines.push(`${new Date(1000 * layer.times[k]).toLocaleString("en-GB", style)} (${zone})`);
  }
  return [...lines, ...columns.map(([name, values]) => `${name}: ${values[k]}`)].filter(Boolean);
}

function show(plot, index) {
  const mark = plot && marksOf(plot)[index];
  if (!mark) return hide();
  current = { chart: plots().indexOf(plot), index };
  const box = plot.getBoundingClientRect();
  const x = box.left + (box.width * mark.x) / GRID;
  const y = box.top + (box.height * mark.y) / GRID;
  const sweep = mark.layer.sweeps[mark.k];
  tip.textContent = linesOf(mark).join("\n");
  if (sweep) tip.href = `/sweeps/${sweep}`;
  else tip.removeAttribute("href");
  tip.hidden = ring.hidden = false;
  place(tip, 0, 0);
  const widest = document.documentElement.clientWidth - tip.offsetWidth - 4;
  const above = y - tip.offsetHeight - 14;
  place(tip, Math.max(4, Math.min(x - tip.offsetWidth / 2, widest)), above > 0 ? above : y + 14);
  place(ring, x, y);
}

function place(element, x, y) {
  element.style.left = `${x + scrollX}px`;
  element.style.top = `${y + scrollY}px`;
}

function hide() {
  tip.hidden = ring.hidden = true;
  current = null;
}

function nearest(marks, distance) {
  return marks.reduce((best, mark, k) => (distance(mark) < distance(marks[best]) ? k : best), 0);
}

function point(event) {
  if (event.target === tip) return;
  const plot = event.target.closest?.("[data-values]");
  if (!plot) return hide();
  const box = plot.getBoundingClientRect();
  const away = (mark) =>
    Math.hypot(
      box.left + (box.width * mark.x) / GRID - event.clientX,
      box.top + (box.height * mark.y) / GRID - event.clientY,
    );
  tip.className = event.pointerType; // a finger can tap it, and a mouse goes through it
  show(plot, nearest(marksOf(plot), away));
}

function press(event) {
  const plot = event.target.closest("[data-values]");
  if (!plot) return;
  const marks = marksOf(plot);
  const at = current?.chart === plots().indexOf(plot) ? current.index : null;
  const moves = {
    ArrowLeft: (at ?? marks.length) - 1,
    ArrowRight: (at ?? -1) + 1,
    PageUp: (at ?? marks.length) - Math.ceil(marks.length / 10),
    PageDown: (at ?? -1) + Math.ceil(marks.length / 10),
    Home: 0,
    End: marks.length - 1,
  };
  if (event.key in moves) {
    event.preventDefault();
    show(plot, Math.max(0, Math.min(moves[event.key], marks.length - 1)));
  } else if (event.key === "Enter") follow();
  else if (event.key === "Escape") hide();
}

function follow() {
  if (current && tip.href) location.href = tip.href;
}

document.addEventListener("pointermove", point);
document.addEventListener("pointerdown", (event) => {
  pressed = event;
  point(event);
});
document.addEventListener("keydown", press);
document.addEventListener("click", (event) => {
  if (event.target === tip && pressed.target !== tip) event.preventDefault(); // it came up under the finger
  const dragged = Math.abs(event.clientX - pressed.clientX) >= LEAST_DRAG; // see range.js
  if (tip.className === "mouse" && !dragged && event.target.closest("[data-values]")) follow();
});
document.addEventListener("keyup", (event) => {
  if (event.key === "Tab") hide();
});
document.addEventListener("refreshed", () => current && show(plots()[current.chart], current.index));
addEventListener("resize", hide);
