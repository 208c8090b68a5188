// Proposals: what would change, who has approved, and what has been checked.
import { button, buttons, element, folded, paragraph, provision, section, sentences } from "./parts.js";

const heading = (text) => element("h3", {}, text);

function change({ name, before, after, lines }) {
  if (!before && !after) return [heading("The terms of the contract change"), element("pre", {}, lines.join("\n"))];
  const { title, article } = after ?? before;
  const only = (ours, theirs) => ours.meaning.filter((line) => !theirs.meaning.includes(line));
  const kind = !before ? "New" : !after ? "Removed" : "Changed";
  const body =
    before && after
      ? [
          only(before, after).map((line) => paragraph(`No longer: ${line}`)),
          only(after, before).map((line) => paragraph(`From then on: ${line}`)),
          before.wording !== after.wording && paragraph(`Its wording becomes: ${after.wording ?? "none"}.`),
          only(before, after).length + only(after, before).length === 0
            ? element("pre", {}, lines.join("\n"))
            : folded(`The rule of ${name}, before and after`, element("pre", {}, lines.join("\n"))),
        ]
      : provision(after ?? before);
  return [heading(`${kind}: ${title}${article ? ` (${article})` : ""}`), body];
}

function consequences({ kept, migrated, dropped, differences, voters }) {
  const few = (all) => sentences([...all.slice(0, 20), ...(all.length > 20 ? [`and ${all.length - 20} more`] : [])]);
  return [
    heading("What it does to the record"),
    paragraph(`Facts that carry over as they are: ${kept}.`),
    migrated.length > 0 && [paragraph("These are added:"), few(migrated)],
    dropped.length > 0 && element("div", { className: "bad" }, "These are lost:", few(dropped)),
    differences.length > 0 && [
      paragraph("The new text judges these otherwise:"),
      few(differences.map(({ subject, in_force: now, other }) => `${subject}: now ${now}; then ${other}`)),
    ],
    paragraph(`Those who vote afterwards: ${voters.join(", ")}.`),
  ];
}

function checks({ source, doubts }, audit) {
  const sound = source === "confirmed" && doubts.length === 0;
  const verdicts = audit?.verdicts;
  return [
    heading("What has been checked"),
    sound
      ? paragraph("The proposed contract is exactly what this text gives.")
      : element(
          "div",
          { className: "bad" },
          "Not everything could be confirmed, so it cannot be approved here.",
          sentences(doubts),
        ),
    !audit && paragraph("The agreement as it stands is being audited.", "quiet"),
    audit &&
      paragraph(
        `The audit finds the agreement as it stands ${audit.consistent ? "consistent" : "NOT consistent"}: its history is ${verdicts.history}, its code ${verdicts.code}, and its source ${verdicts.source}.`,
        audit.consistent ? "" : "bad",
      ),
  ];
}

function one(proposal, audit, actions) {
  const { address, fault, voters, threshold, phase } = proposal;
  if (fault)
    return section("A proposal that must not be approved", paragraph(`${fault}.`, "bad"), paragraph(address, "quiet"));
  const approved = voters.filter((voter) => voter.has_approved);
  const you = voters.find((voter) => voter.is_you);
  const hasWork = phase === "carrying" ? actions.isConnected : you && (!you.has_approved || phase === "ratified");
  const label = { proposed: "Approve…", ratified: "Confirm…", carrying: "Bring into force…" }[phase];
  return section(
    proposal.is_first ? "This agreement is proposed" : "An amendment is proposed",
    paragraph(`It needs ${threshold} approvals, and has ${approved.length}.`),
    sentences(
      voters.map(
        ({ name, has_approved: has, is_you: isYou }) =>
          `${name}${isYou ? " (you)" : ""} ${has ? "has approved" : "has not approved"}`,
      ),
    ),
    proposal.changes.map(change),
    proposal.accounts.length > 0 && [
      heading("Accounts"),
      sentences(proposal.accounts.map(([name, account]) => `${name} gets ${account}`)),
    ],
    proposal.state && consequences(proposal.state),
    checks(proposal, audit),
    folded(
      `The whole text of ${address}`,
      proposal.texts.map(([name, text]) => [heading(name), element("pre", {}, text)]),
    ),
    hasWork &&
      proposal.doubts.length === 0 &&
      buttons(button(label, () => actions.run({ ratify: address }), "primary")),
  );
}

export const proposals = (all, audit, actions) => all.map((proposal) => one(proposal, audit, actions));
