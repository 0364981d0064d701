// Moves the report's animation and the cursors on its plots. The data come from scene.py.
// Text from the run is only ever set as textContent. A page opened as run.html#t=2.5 starts at that time.
"use strict";

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("frames").textContent);
const [slider, button] = [byId("slider"), byId("play")];
const laneElements = document.querySelectorAll("#scene .lane");
const linkElements = document.querySelectorAll("#scene .link");
const panels = document.querySelectorAll(".panel");
const lastFrame = run.times.length - 1;
const HALF_CART = 26;
let playing = null; // while it plays: the run's time, and the browser's at the last picture

// What is far beyond a limit is drawn just past it.
function place(lane, value) {
  const share = (value - lane.lower) / (lane.upper - lane.lower || 1);
  return lane.left + Math.min(Math.max(share, -0.08), 1.08) * (lane.right - lane.left);
}

function move(element, lane, value) {
  element.style.visibility = value === null ? "hidden" : "visible";
  element.setAttribute("transform", `translate(${place(lane, value)} 0)`);
}

function arrow(share) {
  const tip = 60 * Math.min(Math.max(share, -1), 1);
  const barb = Math.sign(tip) * Math.min(Math.abs(tip), 8);
  return `M0,-65 H${tip} M${tip - barb},${-65 - barb / 2} L${tip},-65 L${tip - barb},${-65 + barb / 2}`;
}

function drawLane(lane, element, frame) {
  const part = (name) => element.querySelector(`.${name}`);
  const value = lane.values[frame];
  move(part("marker"), lane, value);
  part("marker").classList.toggle("outside", value < lane.lower || value > lane.upper);
  part("readout").textContent = value === null ? "no value" : Number(value.toPrecision(4));
  if (lane.reference) move(part("reference"), lane, lane.reference[frame]);
  if (lane.push) part("push").setAttribute("d", arrow(lane.push[frame]));
  if (lane.tube) {
    const [left, right] = lane.tube.map((side) => place(lane, side[frame]));
    part("tube").setAttribute("x", left);
    part("tube").setAttribute("width", Math.max(right - left, 0));
  }
}

function spring([x1, y1], [x2, y2]) {
  const corners = [0, 0, 1, -1, 1, -1, 1, -1, 1, -1, 0, 0];
  const points = corners.map((side, index) => {
    const along = index / (corners.length - 1);
    return `${x1 + along * (x2 - x1)},${y1 + along * (y2 - y1) + 5 * side}`;
  });
  return `M${points.join(" L")}`;
}

// A spring to the wall hangs lower than one to another cart, so that both can be seen.
function drawLink([from, to], element, frame) {
  const edge = (lane, side, height) => [place(lane, lane.values[frame]) + side * HALF_CART, lane.y - height];
  const cart = run.lanes[to];
  if (from === null) {
    const wall = [cart.left - 0.45 * (cart.right - cart.left), cart.y - 26];
    element.setAttribute("d", `M${wall[0]},${wall[1] - 10} v30 ${spring(wall, edge(cart, -1, 26))}`);
  } else {
    element.setAttribute("d", spring(edge(run.lanes[from], 1, 45), edge(cart, -1, 45)));
  }
}

const timeSpan = (panel) => [Number(panel.dataset.start), Number(panel.dataset.end)];

function show(frame) {
  const time = run.times[frame];
  slider.value = frame;
  run.lanes.forEach((lane, index) => drawLane(lane, laneElements[index], frame));
  run.links.forEach((link, index) => drawLink(link, linkElements[index], frame));
  for (const panel of panels) {
    const [start, end] = timeSpan(panel);
    panel.firstElementChild.style.left = `${(100 * (time - start)) / (end - start)}%`;
  }
  byId("time").textContent = `${time.toFixed(3)} s`;
  byId("words").textContent = byId("words").title = (run.broken[frame] ? "limit broken; " : "") + run.words[frame];
  document.body.classList.toggle("unguaranteed", !run.guaranteed[frame]);
}

function nearestFrame(time) {
  const next = run.times.findIndex((each) => each >= time);
  if (next < 0) return lastFrame;
  return next > 0 && time - run.times[next - 1] < run.times[next] - time ? next - 1 : next;
}

function pause() {
  playing = null;
  button.textContent = "Play";
}

function play() {
  const frame = Number(slider.value) === lastFrame ? 0 : Number(slider.value);
  const own = (playing = { time: run.times[frame], clock: performance.now() });
  button.textContent = "Pause";
  requestAnimationFrame(function advance() {
    if (playing !== own) return;
    const now = performance.now();
    own.time += (byId("speed").value * (now - own.clock)) / 1000;
    own.clock = now;
    show(nearestFrame(own.time));
    if (own.time < run.times[lastFrame]) requestAnimationFrame(advance);
    else pause();
  });
}

function goTo(frame) {
  pause();
  show(frame);
}

function followPointer(event) {
  if (event.buttons !== 1) return;
  const box = event.currentTarget.getBoundingClientRect();
  const [start, end] = timeSpan(event.currentTarget);
  goTo(nearestFrame(start + ((end - start) * (event.clientX - box.left)) / box.width));
}

function followAddress() {
  goTo(nearestFrame(Number(new URLSearchParams(location.hash.slice(1)).get("t")) || 0));
}

button.addEventListener("click", () => (playing ? pause() : play()));
slider.addEventListener("input", () => goTo(Number(slider.value)));
for (const panel of panels) {
  panel.addEventListener("pointerdown", followPointer);
  panel.addEventListener("pointermove", followPointer);
}
window.addEventListener("hashchange", followAddress);
followAddress();
