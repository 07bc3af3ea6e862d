// Explains prefix consensus with one real slot.

import { byId, grouped, inputById, listed, make, setText } from "./dom.js";
import { FATES, ROUNDS, fateOf } from "./lanes.js";

/** @import { Slot } from "./state.js" */

/** Slots come faster than anyone reads, so the example is kept for this long. */
const READING_MS = 3000;

/** @type {{slot: Slot, at: number} | null} */
let example = null;
/** @type {Slot | null} A slot is seldom cut short, so the last one is kept for the reader to ask for. */
let lastCut = null;
/** @type {Slot | null} */
let drawn = null;

/** @param {Slot[]} slots */
export function drawSlot(slots) {
  const [newest, now] = [slots.at(-1), performance.now()];
  if (newest && !inputById("hold").checked) {
    if (!example || now - example.at > READING_MS) example = { slot: newest, at: now };
    if (!inputById("show-cut").checked) lastCut = slots.findLast((slot) => slot.demoted) ?? lastCut;
  }
  if (lastCut) {
    inputById("show-cut").disabled = false;
    setText(byId("cut-label"), `Show slot ${grouped(lastCut.slot)}, which was cut short at ${lastCut.demoted}`);
  }
  const slot = inputById("show-cut").checked ? lastCut : example?.slot;
  if (!slot || slot === drawn) return;
  drawn = slot;
  setText(byId("slot-name"), `slot ${grouped(slot.slot)}`);
  byId("ranking").replaceChildren(...slot.ranking.map((name, position) => place(slot, name, position)));
  setText(byId("outcome"), outcome(slot));
}

/**
 * @param {Slot} slot
 * @param {string} name
 * @param {number} position
 */
function place(slot, name, position) {
  const isInPrefix = position < slot.entries.length;
  const fate = slot.demoted === name ? "demoted" : fateOf(name, slot);
  const note = isInPrefix ? (FATES[fate] ?? fate) : fate === "demoted" ? "vote split here" : "behind the cut";
  const parts = [make("span", "quiet", String(position + 1)), make("i", fate), make("span", "", name)];
  return make("li", isInPrefix ? "in-prefix" : "", ...parts, make("span", "quiet", note));
}

/** @param {Slot} slot */
function outcome({ ranking, entries, demoted, path }) {
  const reach = demoted ? `${entries.length} of the ${ranking.length} places` : "the whole line";
  const sentences = [`After ${ROUNDS[path] ?? path}, the prefix was ${reach}.`];
  const skipped = entries.filter((entry) => !entry.block).map((entry) => entry.validator);
  if (skipped.length > 0) sentences.push(`It skips ${listed(skipped)} by agreement, which holds nobody back.`);
  if (demoted) sentences.push(`That demotes ${demoted}. An honest block that was cut commits with its lane's next.`);
  return sentences.join(" ");
}
