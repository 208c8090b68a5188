// Turns the server's replies into elements. Text from an agreement only ever becomes a text node.

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat(2).filter(Boolean));
  return made;
}

const code = (text) => element("code", {}, text);
const note = (text) => element("p", { className: "note" }, text);
const badge = (text, tone) => element("span", { className: `badge ${tone}` }, text);

function whyButton(goal, step, actions) {
  const onclick = () => actions.explain(goal, step);
  return element("button", { className: "why", ariaLabel: `Why? ${goal}`, onclick }, "why?");
}

export function problems(diagnostics, actions) {
  return diagnostics.map(({ severity, message, from }) => {
    const place =
      from && element("button", { className: "why", onclick: () => actions.reveal(from) }, `line ${from.line}`);
    return element("li", {}, badge(severity, severity === "error" ? "bad" : "notice"), place, message);
  });
}

function inputForm(step, missing, actions) {
  const values = element("input", { required: true, placeholder: "Ines, 3" });
  const choice = (value, label) => element("button", { value }, label);
  const onsubmit = (event) => {
    event.preventDefault();
    actions.supply(step, step.needs_values ? `+${missing}(${values.value}).` : `${event.submitter.value}${missing}.`);
  };
  const fields = step.needs_values
    ? [element("label", {}, "Give a ", code(missing), " that holds ", values), choice("+", "Add")]
    : [element("span", {}, "Does ", code(missing), " hold?"), choice("+", "Yes"), choice("-", "No")];
  return element("form", { className: "missing", onsubmit }, fields);
}

function effects(step, number, result, actions) {
  const line = (...parts) => element("li", {}, parts);
  const changed = (key, sign, tone) =>
    (result[key] ?? []).map((text) => line(element("b", { className: tone }, sign), code(text)));
  const violation = ({ kind, instance }) => {
    // An act is judged in the state before it.
    const [goal, at] =
      kind === "act"
        ? [`Enabled(${instance})`, number - 1]
        : [kind === "duty" ? `Violated(${instance})` : instance, number];
    return line(badge(`${kind} violated`, "bad"), code(instance), whyButton(goal, at, actions));
  };
  return [
    "result" in result &&
      line(
        badge(String(result.result), result.result ? "good" : "notice"),
        step.text.startsWith("?") && whyButton(step.text, number, actions),
      ),
    result.instances && line(code(result.instances.join(", ") || "none")),
    changed("created", "+", "good"),
    changed("terminated", "−", "notice"),
    changed("obfuscated", "~", "notice"),
    (result.violations ?? []).map(violation),
    result.missing && line(inputForm(step, result.missing, actions)),
  ].flat();
}

export function timeline(steps, chosen, actions) {
  return [{ text: "Opening", results: [] }, ...steps].map((step, number) => {
    const properties = {
      className: "step",
      ariaCurrent: number === chosen ? "step" : null,
      onclick: () => actions.choose(number),
    };
    const breaks = step.results.some((result) => result.violations);
    return element(
      "li",
      { className: breaks ? "breaks" : "" },
      element("button", properties, element("span", { className: "number" }, String(number)), code(step.text)),
      element(
        "ul",
        {},
        step.results.map((result) => effects(step, number, result, actions)),
      ),
    );
  });
}

export function standing({ parties, events, facts, complete, sentences }, chosen, actions) {
  const perform = (text) =>
    element("li", {}, element("button", { className: "act", onclick: () => actions.perform(text) }, text));
  const fact = (text) => element("li", {}, code(text), whyButton(text, chosen, actions));
  const duty = ({ instance, violated }) =>
    element(
      "li",
      {},
      violated && badge("violated", "bad"),
      `${sentences[instance]}. `,
      code(instance),
      whyButton(violated ? `Violated(${instance})` : instance, chosen, actions),
    );
  const list = (title, items, show) =>
    items.length > 0 && [
      title && element("h4", {}, title),
      element("ul", { className: show === perform ? "acts" : "" }, items.map(show)),
    ];
  const card = (title, ...parts) => element("article", {}, element("h3", {}, title), parts);
  const folded = (title, items, show) =>
    items.length > 0 &&
    element(
      "details",
      { open: items.length <= 12 },
      element("summary", {}, `${title} (${items.length})`),
      list("", items, show),
    );
  return [
    ...parties.map(({ name, position }) =>
      card(
        name,
        list("Must", position.duties, duty),
        list("May", position.powers, perform),
        list("Is owed", position.claims, duty),
      ),
    ),
    parties.length === 0 && note("No party has a power or a duty here."),
    folded("Facts that hold", facts, fact),
    folded("Events that can happen", events, perform),
    !complete && note("There is more than can be listed here."),
  ].filter(Boolean);
}

export function reasons({ text, at, comment, because = [] }) {
  const place = at && element("span", { className: "note" }, ` line ${at.split(":").pop()}`);
  const parts = text.split("`").map((part, position) => (position % 2 ? code(part) : part));
  const quoted = comment && element("blockquote", {}, comment);
  return element("ul", { className: "reasons" }, element("li", {}, parts, place, quoted, because.map(reasons)));
}
