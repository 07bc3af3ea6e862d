// Puts into words what has become of a transaction, or why it waits.

import { grouped, listed } from "./dom.js";
import { faultOf, lacksQuorum } from "./health.js";

/** @import { Place, Progress, State } from "./state.js" */

/**
 * @typedef {object} Journey One sending of a transaction.
 * @property {string} text
 * @property {string} target
 * @property {{hash: string, id: number, log_size: number}} [sent] The server's answer.
 * @property {string} [failure] Why it could not be sent.
 * @property {Progress} [progress]
 */

/** @typedef {{kind: string, verdict: string, detail: string}} Fate */

/**
 * @param {Journey} journey
 * @param {State | null} state
 * @returns {Fate}
 */
export function describe({ failure, progress }, state) {
  if (failure) return { kind: "failed", verdict: "Send failed", detail: `The reason: ${failure}.` };
  if (!progress) return state ? { kind: "waiting", verdict: "Sending", detail: "" } : waiting(whyItWaits([], state));
  const { entry, is_copy, refused } = progress;
  if (entry && !is_copy) {
    const block = entry.proposer ? `, from a block of ${entry.proposer}` : "";
    return { kind: "committed", verdict: "Committed", detail: `It is ${placeOf(entry)}${block}. ${spread(entry, state)}` };
  }
  // One node may call it a copy while the others, for which the original is no longer recent, commit it again.
  const mayCommit = state && progress.waiting.some((name) => !faultOf(state, name) && !lacksQuorum(state, name));
  if (entry && !mayCommit) {
    const detail = `The same text is already ${placeOf(entry)}. Nodes drop a repeat of a recent transaction, so this added nothing.`;
    return { kind: "copy", verdict: "A copy", detail };
  }
  if (progress.waiting.length > 0 || !state) return waiting(whyItWaits(progress.waiting, state));
  if (progress.unconfirmed.length === 0) {
    return { kind: "failed", verdict: "Refused", detail: `The reason: ${Object.values(refused)[0]}.` };
  }
  const detail = `No receipt came from ${listed(progress.unconfirmed)}, so it may be lost. This page still looks for it in the log.`;
  return { kind: "waiting", verdict: "Unconfirmed", detail };
}

/** @param {string} detail */
function waiting(detail) {
  return { kind: "waiting", verdict: "Waiting", detail };
}

/** @param {Place} entry */
function placeOf({ index, slot }) {
  return `entry ${grouped(index)} of the log, in slot ${grouped(slot)}`;
}

/**
 * @param {string[]} holders
 * @param {State | null} state
 */
function whyItWaits(holders, state) {
  if (!state) return "The cluster is down. This page looks for it again when the cluster is back.";
  if (state.sides.length > 0 && !state.sides.some((side) => side.has_quorum)) {
    return "There is no quorum. It can commit once there is one.";
  }
  if (holders.every((name) => lacksQuorum(state, name))) {
    return `It reached only ${listed(holders)}, on the side that is cut off. It can commit after a rejoin.`;
  }
  if (holders.every((name) => faultOf(state, name))) {
    const faults = listed(holders.map((name) => `${name}, which ${faultOf(state, name)}`));
    return `It reached only ${faults}. Sending it to every node gets round that.`;
  }
  return "It is on its way into a block.";
}

/**
 * Says which nodes' logs have reached the entry.
 * @param {Place} entry
 * @param {State | null} state
 */
function spread({ index }, state) {
  if (!state) return "";
  const { nodes } = state.cluster;
  const behind = nodes.filter((node) => (node.status?.log_size ?? 0) <= index);
  if (behind.length === 0) return "Every node has it.";
  const excuses = behind.map(({ name }) => `${name} ${faultOf(state, name) || "is behind"}`);
  return `It is seen on ${nodes.length - behind.length} of ${nodes.length} nodes: ${listed(excuses)}.`;
}
