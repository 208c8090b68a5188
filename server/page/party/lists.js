// The lists of a view: what a party must do, may do and is owed, and what has happened.
import { breach, button, buttons, element, folded, paragraph, section, sentences, words } from "./parts.js";

function source(view, about, actions) {
  const found = view.provisions[about];
  if (!found) return null;
  const link = button(found.article ?? "The rule", () => actions.explain(found), "link");
  link.ariaLabel = `${found.article ?? "The rule"}: ${found.title}`;
  return link;
}

function list(title, { rows, found, all }, nothing, row, actions) {
  const count =
    found < all
      ? ` (${found.toLocaleString("en")} of ${all.toLocaleString("en")})`
      : all > rows.length
        ? ` (${all.toLocaleString("en")})`
        : "";
  const more = button("Show more", actions.more, "link");
  more.ariaLabel = `Show more: ${title}`;
  return section(
    title + count,
    rows.length > 0
      ? element("ul", { className: "rows" }, rows.map(row))
      : paragraph(all > 0 ? "Nothing matches your search." : nothing, "quiet"),
    found > rows.length && (rows.length < 1000 ? more : paragraph("Search to find the others.", "quiet")),
  );
}

const item = (parts, action) => element("li", {}, element("div", {}, parts), action);

function duty(view, actions) {
  return ({ sentence, about, by, in_breach: isInBreach, reasons }) =>
    item([
      element("div", {}, words(`${sentence}. `), source(view, about, actions)),
      !isInBreach && by && element("b", {}, words(`Due by ${by}.`)),
      isInBreach &&
        element(
          "div",
          { className: "bad" },
          element("b", {}, words(by ? `In breach: it was due by ${by}.` : "In breach.")),
          sentences(reasons),
        ),
    ]);
}

function power(view, actions) {
  return ({ sentence, about, values }) => {
    const form = view.forms.find(({ name }) => name === about);
    const act = button(`${form.title}…`, () => actions.fill(form, values), "primary");
    act.ariaLabel = `${form.title}: ${sentence}`;
    return item([words(`${sentence}. `), source(view, about, actions)], view.can_act && act);
  };
}

function forms(view, actions) {
  const all = buttons(view.forms.map((form) => button(`${form.title}…`, () => actions.fill(form, []))));
  if (!view.can_act || view.forms.length === 0) return null;
  if (view.is_recorder)
    return section("Record what happens", paragraph("The parties rely on what you record here.", "quiet"), all);
  return section("Other acts", folded("Try any act, and see whether it is allowed", all));
}

function money(view, actions) {
  if (!view.escrow?.length) return null;
  const credit = ({ token, amount }) =>
    item(
      element("b", {}, `${amount} can be withdrawn.`),
      view.can_act && button("Withdraw…", () => actions.run({ withdraw: token }), "primary"),
    );
  const held = view.escrow.map((amount) => item(`The agreement holds ${amount} in its escrow.`));
  return section("Money", element("ul", { className: "rows" }, view.credits.map(credit), held));
}

function unreported(view, actions) {
  if (!view.unreported) return null;
  const count = view.unreported === 1 ? "A breach has" : `${view.unreported} breaches have`;
  const text = `${count} begun by the passing of time. That counts whether or not it is reported. Anyone can have the ledger announce it.`;
  return section(
    "Report a breach",
    paragraph(text),
    actions.isConnected && buttons(button("Report…", () => actions.run({ report: null }))),
  );
}

export function position(view, actions) {
  const { must, owed, may, duties } = view.lists;
  const [who, is] = view.can_act ? ["you", "are"] : [view.party, "is"];
  const lists =
    view.party === null
      ? list("Who must do what", duties, "Nobody has a duty at the moment.", duty(view, actions), actions)
      : [
          list(`What ${who} must do`, must, "Nothing at the moment.", duty(view, actions), actions),
          list(`What ${who} may do`, may, "Nothing at the moment.", power(view, actions), actions),
          list(`What ${who} ${is} owed`, owed, "Nothing at the moment.", duty(view, actions), actions),
        ];
  const partial =
    view.unlisted.length > 0 && paragraph(`These lists may lack some of: ${view.unlisted.join(", ")}.`, "notice");
  return [partial, lists, money(view, actions), unreported(view, actions), forms(view, actions)];
}

export function record(view, actions) {
  const told = ({ when, sentence, about, payments, breaches }) =>
    item([
      paragraph(when, "quiet"),
      element("div", {}, words(`${sentence}. `), source(view, about, actions)),
      payments.map((payment) => paragraph(`Paid: ${payment}.`)),
      breaches.map((one) => [breach(one), one.about !== about && source(view, one.about, actions)]),
    ]);
  const fact = ({ sentence, about, in_breach: isBroken }) =>
    item([isBroken ? breach({ sentence }) : words(`${sentence}. `), source(view, about, actions)]);
  return [
    list("What has happened", view.lists.history, "Nothing yet.", told, actions),
    list("What is on record", view.lists.facts, "Nothing yet.", fact, actions),
  ];
}
