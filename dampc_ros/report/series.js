// The numbers of one run, as series.py packs them.
"use strict";

const MOST_CHUNKS_DRAWN = 6; // a wider view shows the outline
const MOST_CHUNKS_KEPT = 24;
// The chunks follow this script, so that the outline is drawn before they are even parsed.
const PARSED = new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve));

function decoded([least, step, changes]) {
  let level = 0;
  return changes.map((change) => (change === null ? null : least + step * (level += change)));
}

// The index of the last of the increasing `values` that is at most `value`, or 0.
function lastUpTo(values, value) {
  let [low, high] = [0, values.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (values[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}

async function unpacked(text) {
  if (text.startsWith("{")) return JSON.parse(text);
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

class Series {
  constructor(index, run) {
    Object.assign(this, index);
    this.outline = index.outline && index.outline.columns.map(decoded);
    this.elements = PARSED.then(() => document.querySelectorAll(`script[data-run="${run}"]`));
    this.kept = new Map();
  }

  chunk(number) {
    if (!this.kept.has(number)) {
      const read = this.elements.then((elements) => unpacked(elements[number].textContent));
      this.kept.set(number, read.then((chunk) => ({ ...chunk, columns: chunk.columns.map(decoded) })));
      if (this.kept.size > MOST_CHUNKS_KEPT) this.kept.delete(this.kept.keys().next().value);
    }
    return this.kept.get(number);
  }

  // Columns that cover these times: every sample if that is few enough, and otherwise the outline.
  async between(from, to) {
    const [first, last] = [from, to + this.sampleTime].map((time) => lastUpTo(this.starts, time));
    if (last - first >= MOST_CHUNKS_DRAWN) return this.outline;
    const chunks = await Promise.all(Array.from({ length: last - first + 1 }, (_, k) => this.chunk(first + k)));
    return chunks[0].columns.map((_, column) => [].concat(...chunks.map((chunk) => chunk.columns[column])));
  }

  // The sample nearest to `time`, with the last tube that was kept, if that reaches so far.
  async at(time) {
    const wanted = time + this.sampleTime / 2;
    const chunk = await this.chunk(lastUpTo(this.starts, wanted));
    const place = lastUpTo(chunk.columns[0], wanted);
    const values = chunk.columns.map((column) => column[place]);
    const [made, ahead, boxes] = chunk.plans.findLast(([own]) => own <= place) || [];
    const times = ahead && ahead.map((count) => chunk.columns[0][made] + count * this.sampleTime);
    const isCurrent = times && place - made <= Math.max(ahead.at(-1), 100);
    const plan = isCurrent ? { times, boxes: boxes.map(decoded) } : null;
    return { values, plan, words: chunk.words.findLast(([own]) => own <= place)[1] };
  }
}

const shortNumber = (value) => (value === null ? "no value" : String(Number(value.toPrecision(4))));
