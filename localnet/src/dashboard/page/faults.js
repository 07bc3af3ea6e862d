// Says what each fault in force does, and how the protocol has answered it.

import { byId, listed, make, setText } from "./dom.js";
import { deferralOf } from "./health.js";

/** @import { Side, State } from "./state.js" */

const CENSORING = "sends different blocks and votes to different peers, to cut the others' blocks out of slots";

/**
 * @param {State | null} state
 * @param {boolean} isLive
 */
export function drawFaults(state, isLive) {
  const sides = state && state.sides.length > 1 ? state.sides.map(describeSide) : [];
  const stories = state && isLive ? state.cluster.nodes.map((node) => story(state, node.name)) : [];
  const [lines, list] = [[...sides, ...stories].filter(Boolean), byId("faults")];
  while (list.children.length > lines.length) list.lastElementChild?.remove();
  lines.forEach((line, position) => setText(list.children[position] ?? list.appendChild(make("li", "")), line));
}

/**
 * @param {Side} side
 * @param {number} position
 */
function describeSide({ nodes, stake, total_stake, quorum, has_quorum }, position) {
  const outlook = has_quorum ? "which is a quorum, so it commits" : `and a quorum is ${quorum}, so it waits`;
  return `Side ${"AB"[position]} of the partition is ${listed(nodes)}. It runs ${stake} of ${total_stake} stake, ${outlook}.`;
}

/**
 * @param {State} state
 * @param {string} name
 */
function story(state, name) {
  const { slow, byzantine } = state.cluster.faults;
  const deferral = deferralOf(state, name);
  const sentences = [];
  if (slow?.[name]) sentences.push(`All that ${name} sends arrives ${slow[name]} late.`);
  if (byzantine[name]) {
    sentences.push(`${name} ${byzantine[name] === "censor" ? CENSORING : `runs the behaviour “${byzantine[name]}”`}.`);
  }
  if (deferral) {
    const seconds = Math.ceil(deferral.returns_after_ms / 1000);
    sentences.push(`${name} is deferred, because ${deferral.message}.`);
    // Nothing is promised for the blocks of a validator that misbehaves.
    if (!byzantine[name]) sentences.push("Slots go ahead without it, and its blocks commit a little later.");
    sentences.push(`Slots will wait for it again once it has been prompt for ${seconds} s.`);
  } else if (sentences.length > 0 && state.slots.at(-1)?.ranking.includes(name)) {
    sentences.push("Slots still wait for it. They stop once several of its blocks are late, unless too many others are deferred.");
  }
  return sentences.join(" ");
}
