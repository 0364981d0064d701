// Moves the picture of the rig that scene.py describes and scene.html draws.
"use strict";

const HALF_CART = 26;
const ARM_LENGTH = 90;
const HALF_LEVEL = 90;

// Between the limits. What is far beyond one is drawn just past it.
function share(part, value) {
  return Math.min(Math.max((value - part.lower) / (part.upper - part.lower || 1), -0.08), 1.08);
}

const along = (part, value) => part.left + share(part, value) * (part.right - part.left);
const height = (part, value) => HALF_LEVEL * (1 - 2 * share(part, value));
// From hanging straight down. An arm leans to the right for a small positive value, upright or not.
const turn = (part, value) => (part.is_upright ? Math.PI - part.radians * value : part.radians * value);
const tip = (part, value, length) => `${length * Math.sin(turn(part, value))},${length * Math.cos(turn(part, value))}`;

function sector(part, from, to) {
  const points = Array.from({ length: 25 }, (_, k) => tip(part, from + ((to - from) * k) / 24, ARM_LENGTH + 12));
  return `M0,0 L${points.join(" L")} z`;
}

const SLIDES = {
  moved: (part, value) => `translate(${along(part, value)} 0)`,
  tube: (part, low, high) => `M${along(part, low)},-7 H${along(part, high)} v14 H${along(part, low)} z`,
};
const KINDS = {
  cart: SLIDES,
  gauge: SLIDES,
  arm: { moved: (part, value) => `rotate(${(-180 / Math.PI) * turn(part, value)})`, tube: sector },
  level: {
    moved: (part, value) => `translate(0 ${height(part, value)})`,
    tube: (part, low, high) => `M-42,${height(part, low)} V${height(part, high)} h84 V${height(part, low)} z`,
  },
};

function arrow(strength) {
  const end = 60 * Math.min(Math.max(strength, -1), 1);
  const barb = Math.sign(end) * Math.min(Math.abs(end), 8);
  return `M0,-65 H${end} M${end - barb},${-65 - barb / 2} L${end},-65 L${end - barb},${-65 + barb / 2}`;
}

function spring([x1, y1], [x2, y2]) {
  const corners = [0, 0, 1, -1, 1, -1, 1, -1, 1, -1, 0, 0];
  const points = corners.map((side, index) => {
    const way = index / (corners.length - 1);
    return `${x1 + way * (x2 - x1)},${y1 + way * (y2 - y1) + 5 * side}`;
  });
  return `M${points.join(" L")}`;
}

class Scene {
  constructor({ parts, links }) {
    Object.assign(this, { parts, links });
    this.partElements = document.querySelectorAll("#scene .part");
    this.linkElements = document.querySelectorAll("#scene .link");
  }

  show(values) {
    this.parts.forEach((part, index) => this.showPart(part, this.partElements[index], values));
    this.links.forEach((link, index) => this.linkElements[index].setAttribute("d", this.link(link, values)));
  }

  showPart(part, element, values) {
    const [kind, value] = [KINDS[part.kind], values[part.values]];
    const own = (name) => element.querySelector(`.${name}`);
    own("marker").setAttribute("transform", kind.moved(part, value));
    own("marker").style.visibility = value === null ? "hidden" : "visible";
    own("marker").classList.toggle("outside", value < part.lower || value > part.upper);
    own("readout").textContent = `${shortNumber(value)} ${part.unit}`;
    if (part.reference) {
      own("reference").setAttribute("transform", kind.moved(part, part.reference_factor * values[part.reference]));
    }
    if (part.tube) own("tube").setAttribute("d", kind.tube(part, ...part.tube.map((side) => values[side] ?? value)));
    if (part.push) own("push")?.setAttribute("d", arrow(values[part.push[0]] / part.push[1]));
    if (part.kind === "level") own("body").setAttribute("d", `M-35,0 h70 V${100 - height(part, value)} h-70 z`);
    if (part.kind === "arm") {
      const ticks = [part.lower, part.upper].map((end) => `M${tip(part, end, 76)} L${tip(part, end, 106)}`);
      own("limit").setAttribute("d", ticks.join(" "));
    }
    if (part.rides !== null) {
      const cart = this.parts[part.rides];
      element.setAttribute("transform", `translate(${along(cart, values[cart.values])} ${cart.y - 35})`);
    }
  }

  // A spring to the wall hangs lower than one to another cart, so that both can be seen.
  link([from, to], values) {
    const edge = (part, side, above) => [along(part, values[part.values]) + side * HALF_CART, part.y - above];
    const cart = this.parts[to];
    if (from !== null) return spring(edge(this.parts[from], 1, 45), edge(cart, -1, 45));
    const wall = [cart.left - 0.45 * (cart.right - cart.left), cart.y - 26];
    return `M${wall[0]},${wall[1] - 10} v30 ${spring(wall, edge(cart, -1, 26))}`;
  }
}
