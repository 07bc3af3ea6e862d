// Polls the cluster, and shows its nodes with what can be done to them.

import { ask, byId, make, pause, report } from "./dom.js";
import { drawDeferrals, drawLanes } from "./lanes.js";
import { drawRates } from "./rates.js";
import { offerTargets } from "./send.js";

/**
 * @typedef {object} Member
 * @property {string} name
 * @property {string} state
 * @property {string} role
 * @property {{slot: number, log_size: number, peers: number, epoch: number, not_signing: string | null,
 *   deferrals: import("./lanes.js").Deferral[]} | null} status
 */

/**
 * @typedef {object} Cluster
 * @property {string} chain_id
 * @property {Member[]} nodes
 * @property {string[]} partition
 * @property {{byzantine: Record<string, string>, slow?: Record<string, string>}} faults
 */

const REFRESH_MS = 250;
const LOAD_MS = 100;
const LABELS = { stop: "Stop", start: "Start", partition: "Cut off", heal: "Rejoin" };
const table = /** @type {HTMLTableSectionElement} */ (byId("nodes"));

/**
 * Rows are kept from one refresh to the next, or a click could land on a button that has just gone.
 * @param {Cluster} cluster
 */
function drawNodes({ nodes, partition, faults }) {
  const names = nodes.map((node) => node.name);
  if (table.dataset.names !== names.join()) {
    table.dataset.names = names.join();
    table.replaceChildren(...names.map(newRow));
    offerTargets(names);
  }
  nodes.forEach(({ name, state, role, status }, place) => {
    const [row, isCut] = [table.rows[place], partition.includes(name)];
    const notes = [role === "observer" && role, isCut && "cut off", status?.not_signing && "not signing"];
    const slowness = faults.slow?.[name] && `slow by ${faults.slow[name]}`;
    const health = [state, ...notes, slowness, faults.byzantine[name]].filter(Boolean).join(", ");
    const numbers = [status?.slot, status?.log_size, status?.peers].map((each) => each?.toLocaleString("en") ?? "–");
    [name, health, ...numbers].forEach((text, column) => (row.cells[column].textContent = text));
    row.cells[1].className = health === "ready" || health === "ready, observer" ? "well" : "unwell";
    const [power, link] = row.querySelectorAll("button");
    offer(power, state === "down" ? "start" : "stop");
    offer(link, isCut ? "heal" : "partition");
  });
}

/**
 * @param {HTMLButtonElement} button
 * @param {keyof typeof LABELS} action
 */
function offer(button, action) {
  if (button.value !== action) Object.assign(button, { value: action, textContent: LABELS[action] });
}

/** @param {string} name */
function newRow(name) {
  const buttons = [document.createElement("button"), document.createElement("button")];
  for (const button of buttons) {
    button.addEventListener("click", async () => {
      button.disabled = true;
      await ask(`/nodes/${name}/${button.value}`, "").then(() => report(null), report);
      button.disabled = false;
    });
  }
  const cells = Array.from({ length: 5 }, () => make("td", ""));
  return Object.assign(make("tr", "", ...cells, make("td", "", ...buttons)), { id: name });
}

async function refresh() {
  const state = await ask("/state");
  /** @type {Cluster} */
  const cluster = state.cluster;
  /** @param {"epoch" | "log_size"} field */
  const furthest = (field) => Math.max(0, ...cluster.nodes.map((node) => node.status?.[field] ?? 0));
  byId("chain").textContent = `${cluster.chain_id}, epoch ${furthest("epoch")}`;
  drawNodes(cluster);
  drawLanes(state.slots, state.witness);
  drawDeferrals(cluster.nodes.find((node) => node.name === state.witness)?.status?.deferrals ?? []);
  if (state.witness) {
    drawRates({ at: performance.now(), logSize: furthest("log_size"), commitTimes: state.commit_times });
  }
}

async function load() {
  if (/** @type {HTMLInputElement} */ (byId("load")).checked) await ask("/load", "");
}

/**
 * @param {() => Promise<void>} step
 * @param {number} interval
 */
async function repeat(step, interval) {
  for (let wasDown = false; ; await pause(interval)) {
    const isDown = await step().then(() => false, () => true);
    if (isDown !== wasDown) report(isDown && "The cluster is down. `localnet up` starts it again.");
    wasDown = isDown;
  }
}

repeat(refresh, REFRESH_MS);
repeat(load, LOAD_MS);
