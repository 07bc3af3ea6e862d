// The headline, and the state of the page as a whole.

import { byId, setText } from "./dom.js";

/** @import { Health } from "./health.js" */
/** @import { State } from "./state.js" */

/**
 * @param {State | null} state
 * @param {Health} health
 */
export function drawSummary(state, { kind, headline, reason }) {
  document.body.dataset.health = kind;
  setText(byId("headline"), headline);
  setText(byId("reason"), reason);
  const epochs = state?.cluster.nodes.flatMap((node) => node.status?.epoch ?? []) ?? [];
  const epoch = epochs.length > 0 ? `, epoch ${Math.max(...epochs)}` : "";
  setText(byId("chain"), state ? `Chain ${state.cluster.chain_id}${epoch}` : "");
}
