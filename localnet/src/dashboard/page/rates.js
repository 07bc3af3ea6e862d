// Measures throughput and latency from the growth of the nodes' counters.

import { byId, grouped, setText } from "./dom.js";
import { deferralOf, faultOf } from "./health.js";

/** @import { State } from "./state.js" */
/** @typedef {{at: number, logSize: number, commitTimes: State["commit_times"]}} Sample */

const AVERAGED_OVER_MS = 3000;
const POINTS = 120;
/** @type {Sample[]} */
let samples = [];
/** @type {Record<string, number[]>} A value that was not measured is not a number, and leaves a gap. */
const history = { throughput: [], latency: [] };

/** @param {State | null} state Null unless the cluster is committing, so that no old figure passes for a live one. */
export function drawRates(state) {
  if (state) record(state);
  else samples = [];
  const [first, last] = [samples[0], samples.at(-1)];
  const throughput = last ? (1000 * Math.max(0, last.logSize - first.logSize)) / (last.at - first.at) : NaN;
  const latency = latencyOf(state ? promptNodes(state) : []);

  const rate = throughput < 1 ? "Under 1" : grouped(throughput);
  draw("throughput", throughput, throughput === 0 ? "Idle: blocks are empty" : `${rate} a second`);
  draw("latency", latency, `${grouped(latency)} ms`);
  byId("throughput").classList.toggle("idle", throughput === 0);
}

/**
 * Returns the mean milliseconds that these nodes' blocks have lately taken to commit, or NaN if none did.
 * @param {string[]} names
 */
export function latencyOf(names) {
  let [seconds, blocks] = [0, 0];
  for (const name of names) {
    const [before, now] = [samples[0]?.commitTimes[name], samples.at(-1)?.commitTimes[name]];
    // A node that has restarted counts from zero.
    if (before && now && now[1] > before[1] && now[0] >= before[0]) {
      seconds += now[0] - before[0];
      blocks += now[1] - before[1];
    }
  }
  return (1000 * seconds) / blocks;
}

/** @param {State} state */
function promptNodes(state) {
  return Object.keys(state.commit_times).filter((name) => !faultOf(state, name) && !deferralOf(state, name));
}

/** @param {State} state */
function record({ cluster, commit_times }) {
  const at = performance.now();
  const logSize = Math.max(...cluster.nodes.map((node) => node.status?.log_size ?? 0));
  // A wrong clock spoils the node's own measurement.
  const trusted = Object.entries(commit_times).filter(([name]) => !cluster.faults.clocks?.[name]);
  samples.push({ at, logSize, commitTimes: Object.fromEntries(trusted) });
  while (samples.length > 2 && samples[1].at < at - AVERAGED_OVER_MS) samples.shift();
}

/**
 * @param {string} id
 * @param {number} value
 * @param {string} text
 */
function draw(id, value, text) {
  const values = (history[id] = [...history[id], value].slice(-POINTS));
  const [top, first] = [Math.max(1, ...values.filter(Number.isFinite)), POINTS - values.length];
  const steps = values.map((each, at) => {
    const pen = Number.isFinite(values[at - 1]) ? "L" : "M";
    return Number.isFinite(each) ? `${pen}${(100 * (first + at)) / (POINTS - 1)},${30 - (28 * each) / top}` : "";
  });
  setText(byId(id), Number.isFinite(value) ? text : "–");
  byId(`${id}-chart`).firstElementChild?.setAttribute("d", steps.join(""));
}
