// Lists the nodes, with what can be done to each.

import { ask, byId, grouped, inputById, make, messageOf, setText } from "./dom.js";
import { deferralOf, faultOf, lacksQuorum } from "./health.js";
import { dismiss, report } from "./problem.js";
import { latencyOf } from "./rates.js";

/** @import { Member, State } from "./state.js" */

const STATES = { ready: "committing", syncing: "catching up", waiting: "not ready", silent: "not answering", down: "down" };
const list = byId("nodes");
/** @type {State | null} */
let latest = null;

/**
 * Rows and buttons are kept from one refresh to the next, so that neither a click nor the focus is lost.
 * @param {State | null} state
 * @param {boolean} isLive
 */
export function drawNodes(state, isLive) {
  latest = state;
  if (!state) {
    for (const row of list.children) fill(row, "unknown", "unknown", "");
    return;
  }
  const { nodes } = state.cluster;
  for (const row of [...list.children]) {
    if (!nodes.some((node) => node.name === row.id)) row.remove();
  }
  nodes.forEach((node, position) => {
    const row = list.children.namedItem(node.name) ?? list.insertBefore(newRow(node.name), list.children[position] ?? null);
    const isCommitting = isLive && node.state === "ready" && !lacksQuorum(state, node.name);
    const mood = !isCommitting ? "halted" : faultOf(state, node.name) ? "faulty" : "well";
    fill(row, mood, condition(state, node, isLive), figures(node, isCommitting));
    const buttons = row.querySelectorAll("button");
    offers(state, node).forEach(([action, label], column) => {
      Object.assign(buttons[column], { value: action, ariaLabel: `${label}: ${node.name}` });
      setText(buttons[column], label);
    });
  });
}

/**
 * @param {Element} row
 * @param {string} mood
 * @param {string} words
 * @param {string} numbers
 */
function fill(row, mood, words, numbers) {
  row.className = mood;
  setText(row.children[1], words);
  setText(row.children[2], numbers);
}

/**
 * @param {State} state
 * @param {Member} node
 * @param {boolean} isLive
 */
function condition(state, { name, role, state: own, status }, isLive) {
  const { faults } = state.cluster;
  // A node takes seconds to notice that it has no quorum, and says that it is ready until then.
  const progress = status && lacksQuorum(state, name) ? "no quorum" : own === "ready" && !isLive ? "waiting" : STATES[own];
  const side = state.sides.findIndex((each) => each.nodes.includes(name));
  const notes = [
    state.sides.length > 1 && `side ${"AB"[side]}`,
    faultOf(state, name) === "is cut off" && "cut off",
    role === "observer" && role,
    status?.not_signing && "not signing",
    faults.slow?.[name] && `slow by ${faults.slow[name]}`,
    faults.byzantine[name],
    isLive && deferralOf(state, name) && "deferred",
  ];
  return [progress, ...notes].filter(Boolean).join(", ");
}

/**
 * @param {Member} node
 * @param {boolean} isCommitting
 */
function figures({ name, status }, isCommitting) {
  if (!status) return "";
  const latency = isCommitting ? latencyOf([name]) : NaN;
  const speed = Number.isFinite(latency) ? `, ${grouped(latency)} ms to commit` : "";
  return `slot ${grouped(status.slot)}, log ${grouped(status.log_size)}${speed}`;
}

/**
 * Returns the action and the label of each of a node's buttons.
 * @param {State} state
 * @param {Member} node
 */
function offers(state, { name, state: own }) {
  const { faults, partition } = state.cluster;
  const isOnCommittingSide = state.sides.length < 2 || !lacksQuorum(state, name);
  const crossing = isOnCommittingSide ? "Cut off" : state.sides.some((side) => side.has_quorum) ? "Rejoin" : "Swap side";
  return [
    faults.slow?.[name] ? ["prompt", "Speed up"] : ["slow", "Slow"],
    faults.byzantine[name] ? ["honest", "Behave"] : ["censor", "Censor"],
    [partition.includes(name) ? "heal" : "partition", crossing],
    own === "down" ? ["start", "Start"] : ["stop", "Stop"],
  ];
}

/** @param {string} name */
function newRow(name) {
  const buttons = Array.from({ length: 4 }, () => document.createElement("button"));
  for (const button of buttons) {
    button.addEventListener("click", () => {
      // An idle cluster has no blocks worth cutting out, so a censor would seem to do nothing.
      if (button.value === "censor") inputById("load").checked = true;
      perform(button, [`/nodes/${name}/${button.value}`]);
    });
  }
  const parts = [make("strong", "", name), make("span", "condition"), make("span", "numbers quiet")];
  return Object.assign(make("li", "", ...parts, make("div", "actions", ...buttons)), { id: name });
}

/**
 * The button is only marked as disabled meanwhile, as a disabled one would lose the focus.
 * @param {HTMLElement} button
 * @param {string[]} paths
 */
async function perform(button, paths) {
  if (button.ariaDisabled === "true") return;
  button.ariaDisabled = "true";
  dismiss();
  for (const path of paths) {
    await ask(path, "").catch((error) => report(`That failed: ${messageOf(error)}.`, button));
  }
  button.ariaDisabled = null;
}

/** @param {State} state */
function undoing({ cluster: { nodes, faults, partition } }) {
  const actions = nodes.flatMap(({ name, state }) => {
    const needed = [faults.slow?.[name] && "prompt", faults.byzantine[name] && "honest", state === "down" && "start"];
    return needed.filter(Boolean).map((action) => `/nodes/${name}/${action}`);
  });
  return partition.length > 0 ? ["/heal", ...actions] : actions;
}

byId("restore").addEventListener("click", () => {
  if (latest) perform(byId("restore"), undoing(latest));
  else report("The cluster is down. Run “localnet up” first.", byId("restore"));
});
