// Small helpers for the page. Whatever reaches it goes in as text, never as markup.

const LIST = new Intl.ListFormat("en-GB");

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/** @param {string} id */
export function inputById(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/**
 * Leaves unchanged text alone, so that a selection survives and a screen reader does not repeat it.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Sends a GET, or a POST if there is a body.
 * @param {string} path
 * @param {string} [body]
 * @param {AbortSignal} [signal]
 */
export async function ask(path, body, signal) {
  const post = { method: "POST", body, headers: { "x-sheaf-dashboard": "1" } };
  const response = await fetch(path, { signal, ...(body === undefined ? {} : post) }).catch(() => null);
  if (!response) throw new Error("the dashboard's server does not answer");
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/** @param {string[]} names */
export function listed(names) {
  return LIST.format(names);
}

/** @param {number} number */
export function grouped(number) {
  return Math.round(number).toLocaleString("en");
}

/** @param {number} milliseconds */
export function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
