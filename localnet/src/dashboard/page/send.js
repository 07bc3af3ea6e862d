// Sends a transaction, and follows it into each node's log.

import { ask, byId, make, pause, report } from "./dom.js";

/** @typedef {[string, string | {slot: number, index: number, proposer: string}][]} Journey */

const target = /** @type {HTMLSelectElement} */ (byId("target"));
let followed = 0;

/** @param {string[]} names */
export function offerTargets(names) {
  target.replaceChildren(new Option("to every node", "all"), ...names.map((name) => new Option(`to ${name}`, name)));
}

async function send() {
  const [turn, text] = [++followed, /** @type {HTMLInputElement} */ (byId("text")).value];
  const { hash } = await ask(`/tx/${target.value}`, text);
  byId("sent").textContent = `${text} is ${hash.slice(0, 12)}…`;
  while (turn === followed) {
    /** @type {Journey} */
    const journey = await ask(`/tx/${hash}`);
    if (turn === followed) byId("journey").replaceChildren(...journey.map(step));
    if (journey.every(([, place]) => typeof place !== "string")) return;
    await pause(200);
  }
}

/** @param {Journey[number]} stop */
function step([name, place]) {
  return typeof place === "string"
    ? make("li", "quiet", `${name}: ${place}`)
    : make("li", "well", `${name}: entry ${place.index}, slot ${place.slot}, proposed by ${place.proposer}`);
}

byId("send").addEventListener("submit", (event) => {
  event.preventDefault();
  report(null);
  send().catch(report);
});
