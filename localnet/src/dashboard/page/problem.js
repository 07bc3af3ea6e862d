// Shows why an action failed, until the user dismisses that or tries something else.

import { byId } from "./dom.js";

const box = byId("problem");
/** @type {HTMLElement | null} */
let source = null;

/**
 * @param {string} problem
 * @param {HTMLElement} button The one whose action failed.
 */
export function report(problem, button) {
  source = button;
  box.hidden = false;
  byId("problem-text").textContent = problem;
}

export function dismiss() {
  // The focus would be lost with the box.
  if (box.contains(document.activeElement)) source?.focus();
  box.hidden = true;
}

byId("dismiss").addEventListener("click", dismiss);
document.addEventListener("keydown", (event) => event.key === "Escape" && dismiss());
