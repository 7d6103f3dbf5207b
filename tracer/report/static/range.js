// The date range, which is kept in the address: from a form's fields, or by a drag across a chart.
"use strict";

const LEAST_DRAG = 8; // px; less is a click
const band = document.body.appendChild(document.createElement("div"));
let drag = null; // holds no element, as a refresh may replace the chart meanwhile
band.id = "band";
band.hidden = true;

// A date with no time stands for that whole day.
function joinTimes({ formData }) {
  for (const name of ["since", "until"]) {
    const date = formData.get(name);
    if (!date) continue;
    const time = document.getElementById(`${name}-time`).value;
    if (time) formData.set(name, `${date}T${time}`);
    else if (name === "until") formData.set(name, new Date(Date.parse(date) + 864e5).toISOString().slice(0, 10));
  }
}

function begin(event) {
  const plot = event.target.closest("[data-times]");
  const page = plot?.closest("[data-zoom]");
  if (!page || event.button || event.pointerType === "touch") return;
  const address = new URL(page.dataset.zoom, location.href);
  address.hash = plot.closest("details > [id]")?.id ?? "";
  const [low, high] = plot.dataset.times.split(" ").map(Number);
  drag = { address, low, high, box: plot.getBoundingClientRect(), from: event.clientX };
}

// The left and right of the drag so far, within the chart.
function reach(event) {
  const to = Math.max(drag.box.left, Math.min(event.clientX, drag.box.right));
  return [Math.min(drag.from, to), Math.max(drag.from, to)];
}

function stretch(event) {
  if (!drag) return;
  const [left, right] = reach(event);
  const { top, height } = drag.box;
  const size = { left, top, height, width: right - left };
  for (const side in size) band.style[side] = `${size[side]}px`;
  band.hidden = size.width < LEAST_DRAG;
}

function finish(event) {
  if (drag && !band.hidden) {
    const { address, low, high, box } = drag;
    const [first, last] = reach(event).map((x) => (low + ((high - low) * (x - box.left)) / box.width) / 60);
    const spelt = (minutes) => `${new Date(60000 * minutes).toISOString().slice(0, 16)}Z`;
    address.searchParams.set("since", spelt(Math.floor(first)));
    address.searchParams.set("until", spelt(Math.ceil(last)));
    location.href = address;
  }
  cancel();
}

function cancel() {
  drag = null;
  band.hidden = true;
}

document.addEventListener("formdata", joinTimes, true);
document.addEventListener("pointerdown", begin);
document.addEventListener("pointermove", stretch);
document.addEventListener("pointerup", finish);
document.addEventListener("pointercancel", cancel);
document.addEventListener("keydown", (event) => event.key === "Escape" && cancel());
