// Keeps the report's cursor and its zoom, and shows them in the picture and in every plot.
// Text from a run is only ever set as textContent. The address may hold #t=2.5, and &from=2&to=3 for a zoom.
"use strict";

const byId = (id) => document.getElementById(id);
const page = JSON.parse(byId("page").textContent);
const runs = page.runs.map((run, k) => new Series(run, k));
const END = Math.max(...runs.map((run) => run.end || run.sampleTime));
const [slider, button, scene] = [byId("slider"), byId("play"), new Scene(page.scene)];
const view = { from: 0, to: END, time: 0 };
let playing = null; // while it plays: the browser's time at the last picture
let [zooms, moves] = [0, 0]; // unpacking takes a moment, in which a newer wish may come

const plots = [...document.querySelectorAll(".plot")].map(
  (element, k) => new Plot(element, page.plots[k], { onZoom: zoom, onHover: (time) => playing || moveTo(time) }),
);

async function moveTo(time) {
  const own = ++moves;
  view.time = Math.min(Math.max(time, view.from), view.to);
  const samples = await Promise.all(runs.map((run) => run.at(view.time)));
  if (own !== moves) return;
  const { values, words } = samples[0];
  const shown = runs.length > 1 ? view.time : values[0];
  slider.value = (view.time - view.from) / (view.to - view.from);
  scene.show(values);
  for (const plot of plots) plot.show(samples, shown);
  const isBroken = values[page.load] === null || values[page.load] > page.broken;
  byId("time").textContent = `${shown.toFixed(3)} s`;
  byId("words").textContent = byId("words").title = (isBroken ? "limit broken; " : "") + words;
  document.body.classList.toggle("unguaranteed", values[page.guaranteed] < 0.5);
}

async function zoom(from, to) {
  const [own, least] = [++zooms, Math.min(4 * runs[0].sampleTime, END)];
  from = Math.min(Math.max(from, 0), END - least);
  to = Math.min(Math.max(to, from + least), END);
  const tables = await Promise.all(runs.map((run) => run.between(from, to)));
  if (own !== zooms) return;
  Object.assign(view, { from, to });
  await Promise.all(plots.map((plot) => plot.draw(tables, from, to)));
  await moveTo(view.time);
  document.body.dataset.shown = `${from} ${to}`;
}

function pause() {
  playing = null;
  button.textContent = "Play";
}

function play() {
  const own = (playing = { clock: performance.now() });
  if (view.time >= view.to) view.time = view.from;
  button.textContent = "Pause";
  requestAnimationFrame(function advance() {
    if (playing !== own) return;
    const now = performance.now();
    moveTo(view.time + (byId("speed").value * (now - own.clock)) / 1000);
    own.clock = now;
    if (view.time < view.to) requestAnimationFrame(advance);
    else pause();
  });
}

function follow(address) {
  const given = new URLSearchParams(address.slice(1));
  pause();
  view.time = Number(given.get("t")) || 0;
  zoom(Number(given.get("from")) || 0, Number(given.get("to")) || END);
}

button.addEventListener("click", () => (playing ? pause() : play()));
slider.addEventListener("input", () => {
  pause();
  moveTo(view.from + slider.value * (view.to - view.from));
});
for (const [id, start, end] of [["earlier", -0.5, 0.5], ["later", 0.5, 1.5], ["wider", -1, 2]]) {
  byId(id).addEventListener("click", () => {
    const span = view.to - view.from;
    const from = Math.min(Math.max(view.from + start * span, 0), END - (end - start) * span);
    zoom(from, from + (end - start) * span);
  });
}
for (const link of document.querySelectorAll("a.moment")) {
  link.addEventListener("click", () => {
    follow(link.hash);
    byId("plots").scrollIntoView();
  });
}
window.addEventListener("hashchange", () => follow(location.hash));
window.addEventListener("resize", () => zoom(view.from, view.to));
follow(location.hash);
