"use strict";

// Sorting and filtering. What the reader chose is kept by table id, so that it outlives a refresh.
const choices = new Map();

function choiceFor(box) {
  if (!choices.has(box.id)) choices.set(box.id, { filter: "", column: null, direction: 1 });
  return choices.get(box.id);
}

function compare(one, other) {
  if ("n" in one.dataset || "n" in other.dataset) return (one.dataset.n ?? 0) - (other.dataset.n ?? 0);
  return one.textContent.localeCompare(other.textContent, "en", { numeric: true });
}

function arrange(box) {
  const { filter, column, direction } = choiceFor(box);
  const body = box.querySelector("tbody");
  if (!body) return;
  const words = filter.toLowerCase().split(/\s+/);
  const rows = [...body.rows];
  for (const row of rows) {
    const text = [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
    row.hidden = !words.every((word) => text.includes(word));
  }
  if (column === null) return;
  body.append(...rows.sort((one, other) => direction * compare(one.cells[column], other.cells[column])));
  box.querySelectorAll("th").forEach((heading, place) => {
    heading.ariaSort = place !== column ? null : direction > 0 ? "ascending" : "descending";
  });
}

document.addEventListener("click", ({ target }) => {
  const heading = target.closest("th");
  if (!heading) return;
  const box = heading.closest(".table");
  const choice = choiceFor(box);
  choice.direction = choice.column === heading.cellIndex ? -choice.direction : 1;
  choice.column = heading.cellIndex;
  arrange(box);
});

document.addEventListener("input", ({ target }) => {
  const box = target.closest(".table");
  choiceFor(box).filter = target.value;
  arrange(box);
});

// The live console fetches itself again, and keeps the reader's place.
function replaceMain(fresh) {
  const stale = document.querySelector("main");
  const focused = document.activeElement;
  const before = new Map([...stale.querySelectorAll("[id]")].map((element) => [element.id, element]));
  const scrolled = [...stale.querySelectorAll(".scroll")].map((pane) => [pane.parentNode.id, pane.scrollLeft, pane.scrollTop]);
  for (const details of fresh.querySelectorAll("details")) details.open = before.get(details.id)?.open ?? details.open;
  for (const box of fresh.querySelectorAll(".table")) {
    const input = before.get(box.id)?.querySelector("input");
    if (input) {
      box.querySelector("input")?.remove();
      box.querySelector(".caption").append(input);
    }
    arrange(box);
  }
  stale.replaceWith(fresh);
  for (const [id, left, top] of scrolled) document.getElementById(id)?.querySelector(".scroll")?.scrollTo(left, top);
  focused.focus({ preventScroll: true });
}

async function refresh() {
  const reply = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(30000) });
  if (!reply.ok) throw new Error(reply.statusText);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  const selecting = !getSelection().isCollapsed;
  if (!selecting) replaceMain(document.adoptNode(page.querySelector("main")));
}

async function keepFresh(seconds) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, seconds * 1000));
    if (!document.hidden) document.getElementById("lost").hidden = await refresh().then(() => true, () => false);
  }
}

const { refreshSeconds } = document.querySelector("main").dataset;
if (refreshSeconds) keepFresh(Number(refreshSeconds));
