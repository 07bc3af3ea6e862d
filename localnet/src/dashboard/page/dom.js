// Whatever reaches the page goes in as text, never as markup.

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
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
 * A GET, or with a body a POST.
 * @param {string} path
 * @param {string} [body]
 */
export async function ask(path, body) {
  const post = { method: "POST", body, headers: { "x-sheaf-dashboard": "1" } };
  const response = await fetch(path, body === undefined ? {} : post);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @param {unknown} problem Nothing clears it. */
export function report(problem) {
  byId("problem").hidden = !problem;
  byId("problem").textContent = problem instanceof Error ? problem.message : String(problem ?? "");
}

/** @param {number} milliseconds */
export function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
