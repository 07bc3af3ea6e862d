// Judges whether the cluster commits and, if it does not, why not and what would help.

import { listed } from "./dom.js";

/** @import { Side, State } from "./state.js" */

/**
 * @typedef {object} Health
 * @property {"live" | "stalled" | "down"} kind
 * @property {string} headline
 * @property {string} reason
 */

/** A node can be unready and yet commit, so it must also have stood still for this long. */
const STANDSTILL_MS = 3000;
let newest = { slot: -1, at: 0 };

/** @type {Health} */
export const UNREACHABLE = {
  kind: "down",
  headline: "The cluster is down, or does not answer",
  reason: "If you stopped it, run “localnet up” to start it again. This page keeps trying, and will carry on by itself.",
};

/**
 * @param {State} state
 * @returns {Health}
 */
export function judge(state) {
  const { cluster, sides } = state;
  if (cluster.nodes.every((node) => node.state === "down")) {
    return stalled("every node is down", "Press Start on the nodes below. Their logs are safe on disk.");
  }
  if (sides.length > 0 && !sides.some((side) => side.has_quorum)) {
    return stalled("there is no quorum", explainNoQuorum(state));
  }
  const witness = witnessOf(state);
  if (!witness?.status) {
    const reason = "The nodes may be starting. If this lasts, “localnet logs” shows what a node is doing.";
    return { kind: "stalled", headline: "No honest node answers", reason };
  }
  if (witness.status.slot !== newest.slot) newest = { slot: witness.status.slot, at: performance.now() };
  if (witness.state !== "ready" && performance.now() - newest.at > STANDSTILL_MS) {
    const diagnosis = witness.status.problem?.message ?? "it is waiting for its peers";
    return stalled("the nodes are waiting", `Enough validators are running, but ${witness.name} reports: ${diagnosis}.`);
  }
  return describeProgress(state);
}

/** @param {State} state */
function witnessOf({ cluster, witness }) {
  return cluster.nodes.find((node) => node.name === witness);
}

/**
 * Returns why slots do not wait for this validator, if they do not.
 * @param {State} state
 * @param {string} name
 */
export function deferralOf(state, name) {
  return witnessOf(state)?.status?.deferrals.find((each) => each.validator === name);
}

/**
 * @param {State} state
 * @param {string} name
 */
export function lacksQuorum({ sides }, name) {
  return sides.some((side) => !side.has_quorum && side.nodes.includes(name));
}

/**
 * Returns what holds a node back, as words that follow its name, or nothing if it has no fault.
 * @param {State} state
 * @param {string} name
 */
export function faultOf(state, name) {
  const { nodes, faults } = state.cluster;
  const running = nodes.find((node) => node.name === name)?.state;
  if (running === "down") return "is down";
  if (running === "silent") return "does not answer";
  if (state.sides.length > 1 && lacksQuorum(state, name)) return "is cut off";
  if (faults.byzantine[name]) return faults.byzantine[name] === "censor" ? "tries to censor" : "misbehaves";
  return faults.slow?.[name] ? "is slow" : "";
}

/**
 * @param {string} cause
 * @param {string} reason
 * @returns {Health}
 */
function stalled(cause, reason) {
  return { kind: "stalled", headline: `Nothing commits: ${cause}`, reason };
}

/** @param {State} state */
function explainNoQuorum({ cluster, sides }) {
  const down = cluster.nodes.filter((node) => node.state === "down" && node.role === "validator");
  const remedies = [];
  const enough = down.length > 1 ? "enough of " : "";
  if (down.length > 0) remedies.push(`start ${enough}${listed(down.map((node) => node.name))}`);
  if (sides.length > 1) remedies.push("rejoin the two sides");
  if (remedies.length === 0) remedies.push("start the guardian or application that “localnet status” shows as down");
  const [{ quorum, total_stake }] = sides;
  const held = Math.max(...sides.map((side) => side.stake));
  return (
    `A slot needs votes from over two thirds of the stake, which is ${quorum} of ${total_stake}. The validators that ` +
    `run and reach each other hold ${held}, so they wait rather than risk two logs. To go on, ${remedies.join(", and ")}.`
  );
}

/**
 * @param {State} state
 * @returns {Health}
 */
function describeProgress(state) {
  const validators = state.cluster.nodes.filter((node) => node.role === "validator").map((node) => node.name);
  const faulty = validators.filter((name) => faultOf(state, name));
  const sound = validators.filter((name) => !faulty.includes(name));
  const awaited = sound.filter((name) => !deferralOf(state, name));
  const whom = faulty.length > 0 ? "the others" : "the validators";
  const reason = countBlocks(state, awaited, awaited.length < sound.length ? listed(awaited) : whom);
  if (faulty.length === 0) return { kind: "live", headline: "The cluster is committing", reason };
  const troubles = faulty.map((name) => `${name} ${faultOf(state, name)}`);
  const trouble = troubles.length > 2 ? `${troubles.length} validators have faults` : listed(troubles);
  const outcome = sound.length > 0 ? "The others carry on" : "Slots still commit";
  return { kind: "live", headline: `${trouble}. ${outcome}`, reason };
}

/**
 * Counts real blocks, so that "the others carry on" is something that the page has seen.
 * @param {State} state
 * @param {string[]} names
 * @param {string} whom
 */
function countBlocks({ slots }, names, whom) {
  const fates = slots.flatMap(({ lanes, deferred }) => {
    return names.filter((name) => !deferred.includes(name)).flatMap((name) => lanes[name] ?? []);
  });
  if (fates.length === 0) return "";
  const committed = fates.filter((fate) => fate === "committed").length;
  return `In the last ${slots.length} slots, ${committed} of the ${fates.length} blocks from ${whom} committed on time.`;
}
