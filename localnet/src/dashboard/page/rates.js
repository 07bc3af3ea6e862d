// Throughput and latency, from the growth of the nodes' counters.

import { byId } from "./dom.js";

/**
 * @typedef {object} Sample
 * @property {number} at In milliseconds.
 * @property {number} logSize
 * @property {Record<string, number[]>} commitTimes Each node's seconds in all, and its blocks.
 */

const AVERAGED_OVER_MS = 2000;
const POINTS = 120;
/** @type {Sample[]} */
const samples = [];
/** @type {Record<string, number[]>} */
const history = { throughput: [], latency: [] };

/** @param {Sample} now */
export function drawRates(now) {
  samples.push(now);
  while (samples.length > 2 && samples[1].at < now.at - AVERAGED_OVER_MS) samples.shift();
  const before = samples[0];
  if (before === now) return;
  let [seconds, blocks] = [0, 0];
  for (const [name, [sum, count]] of Object.entries(now.commitTimes)) {
    const earlier = before.commitTimes[name];
    // A node that has restarted counts from zero.
    if (earlier && count > earlier[1]) {
      seconds += sum - earlier[0];
      blocks += count - earlier[1];
    }
  }
  draw("throughput", (1000 * Math.max(0, now.logSize - before.logSize)) / (now.at - before.at), "");
  draw("latency", (1000 * seconds) / blocks, " ms");
}

/**
 * @param {string} id
 * @param {number} value Not a number if nothing committed.
 * @param {string} unit
 */
function draw(id, value, unit) {
  const values = (history[id] = [...history[id], value || 0].slice(-POINTS));
  const [top, first] = [Math.max(1, ...values), POINTS - values.length];
  const points = values.map((each, at) => `${(100 * (first + at)) / (POINTS - 1)},${30 - (28 * each) / top}`);
  byId(id).textContent = Number.isNaN(value) ? "–" : Math.round(value).toLocaleString("en") + unit;
  byId(`${id}-chart`).firstElementChild?.setAttribute("points", points.join(" "));
}
