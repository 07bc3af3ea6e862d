// Sends transactions, and follows the last few.

import { ask, byId, inputById, make, messageOf, setText } from "./dom.js";
import { describe } from "./fate.js";

/** @import { Journey } from "./fate.js" */
/** @import { Place, State } from "./state.js" */

const FOLLOWED = 5;
const target = /** @type {HTMLSelectElement} */ (byId("target"));
const box = inputById("text");

/** @type {(Journey & {row: HTMLElement, sentAt?: number})[]} Newest first. */
const journeys = [];
/** Each sending waits for the one before it, so that the nodes get them in the order in which they were typed. */
let queue = Promise.resolve();
/** @type {State | null} */
let latest = null;

/**
 * @param {State | null} state
 * @param {number} askedAt When the state was asked for. It knows nothing of what was sent after that.
 */
export function drawJourneys(state, askedAt) {
  latest = state;
  if (state) offerTargets(state.cluster.nodes.map((node) => node.name));
  for (const journey of journeys) {
    if (!state || !journey.sent || (journey.sentAt ?? 0) > askedAt) continue;
    const progress = state.receipts[journey.sent.id];
    if (progress && (progress.entry || !journey.progress?.entry)) {
      // The server can forget the sending of which this one is a copy.
      const wasCopy = journey.progress?.is_copy && journey.progress.entry?.index === progress.entry?.index;
      journey.progress = { ...progress, is_copy: progress.is_copy || Boolean(wasCopy) };
    } else if (!progress) {
      // The server has restarted or has dropped this sending, so no receipt will come.
      const unconfirmed = [journey.target === "all" ? "any node" : journey.target];
      journey.progress = { entry: null, is_copy: false, refused: {}, ...journey.progress, waiting: [], unconfirmed };
    }
  }
  draw();
}

/** Looks in the nodes' logs for the transactions whose receipts will not come. */
export async function lookForUnconfirmed() {
  for (const journey of [...journeys]) {
    const { sent, progress } = journey;
    if (!latest || !sent || !progress || progress.entry || progress.unconfirmed.length === 0) continue;
    /** @type {[string, string | Place][]} */
    const answers = await ask(`/tx/${sent.hash}`);
    const places = answers.flatMap(([, place]) => (typeof place === "string" ? [] : [place]));
    // An entry from before the sending is an earlier commit of the same text, and says nothing of this one.
    const entry = places.find((place) => place.index >= sent.log_size);
    const isTaken = journeys.some((other) => other.progress?.entry?.index === entry?.index);
    if (entry && !journey.progress?.entry) journey.progress = { ...progress, entry, is_copy: isTaken };
  }
}

function draw() {
  for (const journey of journeys) {
    const { kind, verdict, detail } = describe(journey, latest);
    journey.row.className = kind;
    setText(journey.row.children[0], verdict);
    setText(journey.row.children[2], detail);
  }
}

/** @param {string[]} names */
function offerTargets(names) {
  if (target.dataset.names === names.join()) return;
  const chosen = target.value;
  target.dataset.names = names.join();
  target.replaceChildren(new Option("to every node", "all"), ...names.map((name) => new Option(`to ${name}`, name)));
  if (names.includes(chosen)) target.value = chosen;
}

/** A repeat would be dropped as a copy, so the text is random, and is new after a reload too. */
function offerFreshText() {
  box.value = `note=${crypto.randomUUID().slice(0, 6)}`;
}

/** @param {(typeof journeys)[number]} journey */
async function send(journey) {
  try {
    journey.sent = await ask(`/tx/${journey.target}`, journey.text);
    journey.sentAt = performance.now();
  } catch (error) {
    journey.failure = messageOf(error);
  }
  draw();
}

byId("send").addEventListener("submit", (event) => {
  event.preventDefault();
  const where = make("span", "quiet", ` ${target.selectedOptions[0]?.text ?? ""}`);
  const row = make("li", "", make("strong", ""), make("span", "", make("code", "", box.value), where), make("p", ""));
  const journey = { text: box.value, target: target.value || "all", row };
  journeys.unshift(journey);
  byId("journeys").prepend(row);
  journeys.splice(FOLLOWED).forEach((dropped) => dropped.row.remove());
  offerFreshText();
  draw();
  queue = queue.then(() => send(journey));
});

offerFreshText();
