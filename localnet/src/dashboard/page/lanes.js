// Draws each validator's lane against the slots.

import { byId, grouped, inputById, make, setText } from "./dom.js";

/** @import { Slot, State } from "./state.js" */

/** These two decide how many slots fit. The label's width matches the style sheet. */
const LABEL_PX = 56;
const NARROWEST_SLOT_PX = 11;
/** The server sends no more than this. */
const MOST_SLOTS = 64;

/** @type {Record<string, string>} */
export const FATES = {
  committed: "committed",
  deferred: "deferred",
  late: "late",
  missing: "not received",
  dead: "invalid",
  outside: "not a validator",
};

/** @type {Record<string, string>} */
export const ROUNDS = {
  unanimous: "one round of votes",
  early: "two rounds of votes",
  low: "three or four rounds of votes",
  later_view: "further rounds of votes",
};

/** The last slots that were seen stay on the page, dimmed, when nothing commits. */
let shown = { slots: /** @type {Slot[]} */ ([]), witness: "" };

/**
 * @param {State | null} state
 * @param {boolean} isLive
 */
export function drawLanes(state, isLive) {
  const isPaused = inputById("hold").checked;
  if (!isPaused && state?.witness && state.slots.length > 0) shown = { slots: state.slots, witness: state.witness };
  const room = Math.max(1, Math.floor((byId("lanes").clientWidth - LABEL_PX) / NARROWEST_SLOT_PX));
  const slots = shown.slots.slice(-room);
  const newest = slots.at(-1);
  if (!newest) return;

  const names = [...new Set(slots.flatMap((slot) => slot.ranking))];
  names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const lanes = names.map((name) => row(name, slots.map((slot) => block(name, slot))));
  const voting = slots.map(({ slot, path }) => cell(path, `slot ${slot}`, ROUNDS[path] ?? path));
  byId("lanes").style.setProperty("--slots", String(Math.min(room, MOST_SLOTS)));
  byId("lanes").replaceChildren(...lanes, row("voting", voting));
  const tense = isPaused ? "Paused at" : isLive ? "The newest, on the right, is" : "Not live: stopped at";
  setText(byId("window"), `${tense} slot ${grouped(newest.slot)}, as ${shown.witness} saw it.`);
}

/**
 * Returns a key of `FATES`.
 * @param {string} name
 * @param {Slot} slot
 */
export function fateOf(name, { lanes, deferred }) {
  const seen = Object.hasOwn(lanes, name) ? lanes[name] : "outside";
  // A deferred lane's block is late by rule, and commits a few slots on.
  return seen === "late" && deferred.includes(name) ? "deferred" : seen;
}

/**
 * @param {string} name
 * @param {Slot} slot
 */
function block(name, slot) {
  const [fate, subject] = [fateOf(name, slot), `${name} in slot ${slot.slot}`];
  return slot.demoted === name ? cell("demoted", subject, "cut short") : cell(fate, subject, FATES[fate] ?? fate);
}

/**
 * @param {string} className
 * @param {string} subject
 * @param {string} meaning
 */
function cell(className, subject, meaning) {
  const mark = Object.assign(make("i", className), { title: `${subject}: ${meaning}` });
  mark.dataset.meaning = meaning;
  return mark;
}

/**
 * A screen reader gets each row's totals in place of its marks.
 * @param {string} label
 * @param {HTMLElement[]} cells
 */
function row(label, cells) {
  const meanings = cells.map((each) => each.dataset.meaning);
  const totals = [...new Set(meanings)].map((one) => `${one} in ${meanings.filter((each) => each === one).length} slots`);
  const lane = make("div", "lane", make("span", "", label), ...cells);
  return Object.assign(lane, { role: "img", ariaLabel: `${label}: ${totals.join(", ")}` });
}
