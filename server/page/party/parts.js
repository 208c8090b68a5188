// What the page's other files share. Text from an agreement only ever becomes a text node.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat(Infinity).filter(Boolean));
  return made;
}

/** Keeps a date on one line. */
export const words = (text) =>
  text.split(/(\d{4}-\d\d-\d\d)/).map((part, at) => (at % 2 ? element("span", { className: "date" }, part) : part));
export const paragraph = (text, className = "") => element("p", { className }, words(text));
export const sentences = (all) =>
  all?.length > 0 &&
  element(
    "ul",
    {},
    all.map((one) => element("li", {}, words(`${one}.`))),
  );
export const button = (label, onclick, className = "") =>
  element("button", { type: "button", onclick, className }, label);
export const section = (title, ...parts) => element("section", {}, element("h2", {}, title), parts);
export const folded = (title, ...parts) => element("details", {}, element("summary", {}, title), parts);

export const breach = ({ sentence, reasons }) =>
  element("div", { className: "bad" }, element("b", {}, words(`${sentence}.`)), sentences(reasons));

/** A provision. Its comment and wording are only its author's, so the rule always comes with them. */
export const provision = ({ comment, wording, meaning, rule, at }) => [
  comment && element("blockquote", {}, comment),
  wording && paragraph(`Its author words it as: ${wording}.`, "quiet"),
  meaning.map((line) => paragraph(line)),
  folded(`The rule that binds, at ${at}`, element("pre", {}, rule)),
];

const shown = new WeakMap();

/** Replaces what `place` shows if `data` has changed, and keeps the keyboard and open details where they were. */
export function show(place, data, render) {
  const text = JSON.stringify(data);
  if (shown.get(place) === text) return;
  shown.set(place, text);
  const name = (control) => `${control.tagName} ${control.id || control.ariaLabel || control.textContent}`;
  const focused = place.contains(document.activeElement) && name(document.activeElement);
  const opened = [...place.querySelectorAll("details[open] > summary")].map(name);
  place.replaceChildren(...[render()].flat(Infinity).filter(Boolean));
  for (const summary of place.querySelectorAll("summary")) summary.parentNode.open ||= opened.includes(name(summary));
  [...place.querySelectorAll("button, select, summary")].find((control) => name(control) === focused)?.focus();
}

/** Shows the dialog with new content, which a screen reader starts at the top of. */
export function present(title, ...parts) {
  const dialog = document.getElementById("dialog");
  const heading = element("h2", { id: "dialog-title", tabIndex: -1 }, words(title));
  dialog.replaceChildren(heading, ...parts.flat(Infinity).filter(Boolean));
  if (!dialog.open) dialog.showModal();
  heading.focus();
}

export const closeButton = (label = "Close") => button(label, () => document.getElementById("dialog").close());
export const buttons = (...all) => element("div", { className: "buttons" }, all);

export const caseId = new URLSearchParams(location.search).get("case");
const base = caseId ? `/cases/${encodeURIComponent(caseId)}` : "/agreement";
const given = new URLSearchParams(location.hash.slice(1)).get("token");
if (given) {
  // It should not stay in the address bar, or in the browser's history.
  sessionStorage.setItem(base, given);
  history.replaceState(null, "", location.pathname + location.search);
}

export async function request(path, { query = {}, body } = {}) {
  const token = sessionStorage.getItem(base);
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const asked = new URLSearchParams(Object.entries(query).filter(([, value]) => (value ?? false) !== false));
  const sending = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const reply = await fetch(`${base}/${path}?${asked}`, { headers, ...sending }).catch(() => {
    throw new Error("The server does not answer.");
  });
  if (reply.ok) return reply;
  const error = (await reply.json().catch(() => ({}))).errors?.[0] ?? { message: "The server refuses the request." };
  const message =
    reply.status === 401 ? "This page needs the link with your token. Ask whoever runs it." : error.message;
  throw Object.assign(new Error(message), { field: error.field });
}

export const ask = async (path, options) => (await request(path, options)).json();
