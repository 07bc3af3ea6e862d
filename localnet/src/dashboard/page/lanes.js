// Each validator's lane against the slots, and the ranking.

import { byId, make } from "./dom.js";

/**
 * @typedef {object} Slot
 * @property {number} slot
 * @property {string[]} ranking
 * @property {Record<string, string>} lanes
 * @property {string | null} demoted
 * @property {string[]} deferred
 * @property {string} path
 * @property {number} view
 */

const DEMOTIONS_SHOWN = 4;
/** @type {Map<number, string>} */
const demotions = new Map();

/**
 * @param {Slot[]} slots
 * @param {string} witness The node whose view this is.
 */
export function drawLanes(slots, witness) {
  const newest = slots.at(-1);
  if (!newest) return;
  const names = [...new Set(slots.flatMap((slot) => slot.ranking))];
  names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const lanes = names.map((name) => row(name, slots.map((slot) => block(name, slot))));
  const paths = slots.map(({ slot, path, view }) => cell(path, `slot ${slot}: ${path}, view ${view}`));
  byId("lanes").replaceChildren(...lanes, row("decided", paths));
  byId("window").textContent = `slots ${slots[0].slot} to ${newest.slot}, as ${witness} saw them`;
  byId("ranking").replaceChildren(...newest.ranking.map((name) => make("li", "", name)));

  for (const { slot, demoted } of slots) {
    if (demoted) demotions.set(slot, demoted);
  }
  const bySlot = [...demotions].sort(([a], [b]) => b - a);
  bySlot.splice(DEMOTIONS_SHOWN).forEach(([slot]) => demotions.delete(slot));
  const listed = bySlot.map(([slot, name]) => `${name} in slot ${slot}`).join(", ");
  byId("demotions").textContent = listed ? `Demoted: ${listed}` : "No demotion seen";
}

/**
 * @typedef {object} Deferral
 * @property {string} validator
 * @property {string} message
 * @property {number} returns_after_ms
 */

/** @param {Deferral[]} deferrals */
export function drawDeferrals(deferrals) {
  const notes = deferrals.map(({ validator, message, returns_after_ms }) => {
    const outlook = `Its blocks still commit, and it is awaited again once it has been prompt for ${Math.ceil(returns_after_ms / 1000)} s.`;
    return make("p", "", `Slots do not wait for ${validator}, as ${message}. ${outlook}`);
  });
  byId("deferrals").replaceChildren(...notes);
}

/**
 * @param {string} name
 * @param {Slot} slot
 */
function block(name, { slot, lanes, demoted, deferred }) {
  const seen = Object.hasOwn(lanes, name) ? lanes[name] : "outside";
  // A deferred lane's block is late by rule, and commits a few slots on.
  const fate = seen === "late" && deferred.includes(name) ? "deferred" : seen;
  const marks = demoted === name ? `${fate} demoted` : fate;
  return cell(marks, `${name} in slot ${slot}: ${marks}`);
}

/**
 * @param {string} className
 * @param {string} title
 */
function cell(className, title) {
  return Object.assign(make("i", className), { title });
}

/**
 * @param {string} label
 * @param {HTMLElement[]} cells
 */
function row(label, cells) {
  return make("div", "lane", make("span", "", label), ...cells);
}
