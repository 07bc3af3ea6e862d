// Polls the cluster, and has each part of the page draw itself.

import { ask, inputById, pause } from "./dom.js";
import { drawFaults } from "./faults.js";
import { UNREACHABLE, judge } from "./health.js";
import { drawLanes } from "./lanes.js";
import { drawNodes } from "./nodes.js";
import { drawRates } from "./rates.js";
import { drawJourneys, lookForUnconfirmed } from "./send.js";
import { drawSlot } from "./slot.js";
import { drawSummary } from "./summary.js";

/** @import { State } from "./state.js" */

const REFRESH_MS = 250;
const LOAD_MS = 100;
const LOOK_UP_MS = 1000;
/** The server waits a few seconds for a node that is frozen. Past this, what the page shows is no longer live. */
const PATIENCE_MS = 8000;

let isLive = false;

async function refresh() {
  const askedAt = performance.now();
  /** @type {State | null} */
  const state = await ask("/state", undefined, AbortSignal.timeout(PATIENCE_MS)).catch(() => null);
  const health = state ? judge(state) : UNREACHABLE;
  isLive = health.kind === "live";
  drawSummary(state, health);
  drawRates(isLive ? state : null);
  drawLanes(state, isLive);
  drawSlot(state?.slots ?? []);
  drawNodes(state, isLive);
  drawFaults(state, isLive);
  drawJourneys(state, askedAt);
}

/** While nothing commits, more load would only fill the mempools. */
async function load() {
  if (isLive && inputById("load").checked) await ask("/load", "");
}

/**
 * A step that fails is simply tried again, as `refresh` tells the user when the cluster is away.
 * @param {() => Promise<void>} step
 * @param {number} interval
 */
async function repeat(step, interval) {
  for (; ; await pause(interval)) await step().catch(console.error);
}

repeat(refresh, REFRESH_MS);
repeat(load, LOAD_MS);
repeat(lookForUnconfirmed, LOOK_UP_MS);
