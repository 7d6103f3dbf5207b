// Keeps the page's live part and the run's badge up to date, and says when it cannot.
"use strict";

const EVERY = 3000; // ms
const PATIENCE = 60000; // ms
const FOCUSABLE = "a, summary, [tabindex]";
const live = document.getElementById("live");
const state = document.getElementById("state");
const pulse = document.getElementById("pulse");
let shown = live?.innerHTML;
let fetched = {};
let heard = new Date();

// While the page is not up to date, that takes the place of the run's state.
function say(words, level) {
  state.hidden = Boolean(words);
  pulse.hidden = !words;
  if (pulse.textContent !== words) pulse.textContent = words;
  pulse.className = `tag ${level}`;
}

function replace({ part: fresh, html }) {
  if (html === shown || live.contains(selectedNode())) return;
  shown = html;
  const focused = [...live.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement);
  const open = [...live.querySelectorAll("details[open] > [id]")].map((section) => section.id);
  fresh.querySelectorAll("details > [id]").forEach((section) => (section.parentNode.open = open.includes(section.id)));
  live.replaceChildren(...fresh.childNodes);
  live.querySelectorAll(FOCUSABLE)[focused]?.focus({ preventScroll: true });
  document.dispatchEvent(new Event("refreshed"));
}

function selectedNode() {
  const selection = getSelection();
  return selection.isCollapsed ? null : selection.anchorNode;
}

async function refresh() {
  if (!document.hidden) {
    let reply;
    try {
      reply = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE) });
      const text = await reply.text();
      if (text !== fetched.text) {
        const page = new DOMParser().parseFromString(text, "text/html");
        const part = page.getElementById("live"); // an error page has none
        fetched = { text, part, html: part.innerHTML };
        const badges = page.getElementById("state");
        if (badges.innerHTML !== state.innerHTML) state.replaceChildren(...badges.childNodes);
      }
      replace(fetched);
      heard = new Date();
      say(live.contains(selectedNode()) ? "Paused while text is selected" : "", "unknown");
    } catch {
      const time = heard.toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "long" });
      say(`${reply ? "Server error" : "No connection"} since ${time}`, "fault");
    }
  }
  setTimeout(refresh, EVERY);
}

if (live) setTimeout(refresh, EVERY);
