// Takes an act from its form, through what it would do, to the end of its transaction.
import { ask, breach, button, buttons, caseId, closeButton, element, paragraph, present, sentences } from "./parts.js";
import { isRejection } from "./wallet.min.js";

const INPUTS = {
  date: { type: "date" },
  moment: { type: "datetime-local", step: 1 },
  money: { inputMode: "decimal" },
  number: { inputMode: "numeric" },
};
const heading = (text) => element("h3", {}, text);
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Counts errands. One that has been closed or overtaken shows nothing more. */
let latest = 0;
document.getElementById("dialog").addEventListener("close", () => latest++);

function control({ kind, options }, value) {
  if (!options) return element("input", { required: true, autocomplete: "off", value: value ?? "", ...INPUTS[kind] });
  const choices = options.map((option) =>
    element("option", { value: option.value, selected: option.value === value }, option.label),
  );
  return element("select", { required: true }, !value && element("option", { value: "" }, "Choose"), choices);
}

export function fill(form, given, session, complaint) {
  latest++;
  const values = form.fields.map(
    (field, at) => form.fixed[at] ?? (field.options?.length === 1 ? field.options[0].value : null),
  );
  const controls = form.fields.map((field, at) => values[at] === null && control(field, given[at]));
  const label = ({ label: text, unit }, at) =>
    controls[at] && element("label", {}, unit ? `${text} in ${unit}` : text, controls[at]);
  const account =
    form.admits && !caseId && element("input", { autocomplete: "off", placeholder: "0x…", value: given.admits ?? "" });
  const holds =
    form.is_fact &&
    control(
      {
        options: [
          { value: "yes", label: "It is so" },
          { value: "no", label: "It is not so" },
        ],
      },
      given.holds === false ? "no" : "yes",
    );
  const hasFields = controls.some(Boolean) || account || holds;
  const submit = (event) => {
    event?.preventDefault();
    const typed = values.map((value, at) => value ?? controls[at].value);
    const filled = {
      name: form.name,
      values: typed,
      admits: account?.value || "",
      holds: holds ? holds.value === "yes" : null,
    };
    const back =
      hasFields &&
      ((error) =>
        fill(
          form,
          Object.assign(typed, { isTyped: true, admits: filled.admits, holds: filled.holds }),
          session,
          error,
        ));
    return run({ form: filled }, session, back);
  };
  const isComplete = !account && given.length > 0 && given.every((value) => value !== null);
  if (!hasFields || (isComplete && !given.isTyped)) return submit();
  present(
    form.title,
    element(
      "form",
      { onsubmit: submit },
      complaint && element("p", { className: "bad", role: "alert" }, complaint.message),
      form.fields.map(label),
      account && element("label", {}, `Account of this ${form.admits.toLowerCase()}`, account),
      holds && element("label", {}, "What you record", holds),
      buttons(element("button", { className: "primary" }, "See what it does"), closeButton("Cancel")),
    ),
  );
  const wrong = controls[complaint?.field];
  if (wrong) wrong.ariaInvalid = "true";
  (wrong || document.querySelector("dialog :is(input, select)")).focus();
}

function consequences({ changes, more_changes: more, payments, breaches, warning }) {
  return [
    breaches?.length > 0 && [heading("This would be a breach, and stays on the record"), breaches.map(breach)],
    breaches?.length === 0 && paragraph("The agreement allows this."),
    warning && paragraph(`${warning}.`, "notice"),
    payments?.length > 0 && [heading("Money that moves"), sentences(payments)],
    changes?.length > 0 && [heading("What changes"), sentences(changes), more > 0 && paragraph(`And ${more} more.`)],
  ];
}

/** `back` returns to the form, with an error to show there. */
export async function run(errand, session, back, progress) {
  const own = ++latest;
  const tell = (...parts) => own === latest && present(...parts);
  const again = (note) => own === latest && run(errand, session, back, note);
  tell("Checking…", buttons(closeButton("Cancel")));
  let preview;
  try {
    preview = await ask("preview", { body: caseId ? errand.form : { account: session.account, ...errand } });
  } catch (error) {
    if (back && error.field !== undefined) return own === latest && back(error);
    return tell(
      "This cannot be checked",
      paragraph(error.message, "bad"),
      buttons(
        button("Try again", () => again()),
        closeButton(),
      ),
    );
  }
  const backButton = back && button("Back", () => back());
  if (preview.refusal)
    return tell(
      preview.sentence,
      element("div", { className: "bad" }, element("b", {}, preview.refusal), sentences(preview.reasons)),
      buttons(backButton, closeButton()),
    );
  if (preview.is_done)
    return tell("Done", paragraph(progress ?? "There is nothing left to do here."), buttons(closeButton()));
  const isBreach = preview.breaches?.length > 0;
  const label = preview.approval
    ? `Allow ${preview.approval}`
    : isBreach
      ? "Do it anyway"
      : caseId
        ? "Confirm"
        : "Sign in wallet";
  const go = () => (caseId ? enter : transact)(preview, session, tell, again);
  tell(
    preview.sentence,
    progress && paragraph(progress, "notice"),
    consequences(preview),
    preview.approval &&
      paragraph(
        `This takes two signatures. The first lets the agreement take exactly ${preview.approval} from your account, and moves nothing yet.`,
        "notice",
      ),
    buttons(button(label, go, isBreach ? "danger" : "primary"), backButton, closeButton("Cancel")),
  );
}

async function enter(preview, session, tell) {
  tell("Recording…");
  try {
    await ask("phrases", { body: { text: preview.text } });
    await session.refresh();
    tell("Done", paragraph(`This is on the record: ${preview.sentence}.`), buttons(closeButton()));
  } catch (error) {
    tell("It was not recorded", paragraph(error.message, "bad"), buttons(closeButton()));
  }
}

async function transact(preview, session, tell, again) {
  const { wallet } = session;
  const chainId = Number(preview.transaction.chainId);
  const failed = (title, text, ...more) => tell(title, paragraph(text, "bad"), buttons(...more, closeButton()));
  const retry = button("Try again", () => again());
  let hash;
  try {
    tell("Look at your wallet", paragraph("It asks you to confirm the transaction."), buttons(closeButton()));
    const theirs = await wallet.chainId();
    if (theirs !== chainId) {
      const change = () =>
        wallet.switchTo(chainId).then(
          () => again(),
          () => failed("The network was not changed", `Choose network ${chainId} in your wallet yourself.`, retry),
        );
      return failed(
        "Your wallet is on another network",
        `It is on network ${theirs}, and this agreement is on network ${chainId}. Nothing was sent.`,
        button("Switch network", change, "primary"),
      );
    }
    hash = await wallet.send(preview.transaction);
  } catch (error) {
    if (isRejection(error)) return failed("You declined in your wallet", "Nothing was sent.", retry);
    return failed(
      "Your wallet reports a problem",
      `${error.details ?? error.shortMessage ?? error.message} Look in your wallet whether it was sent before you try again.`,
    );
  }
  const reference = paragraph(`Transaction ${hash}`, "quiet");
  tell(
    "Sent",
    paragraph("It is waiting to be recorded. Do not send it again. You can close this: the page shows it when it is."),
    reference,
    buttons(closeButton()),
  );
  const { state, breaches } = await follow(hash, preview.transaction.from);
  await session.refresh();
  if (state === "reverted")
    return failed(
      "It was not recorded",
      "The contract refused it, usually because something else happened first. Only the fee was spent.",
      button("See why, or try again", () => again()),
    );
  if (state === "replaced")
    return failed(
      "Your wallet replaced the transaction",
      "If you sped it up, it appears under “What has happened”. If you cancelled it, nothing was recorded.",
    );
  if (preview.approval) return again("The agreement may now take the money. Sign once more to go through with it.");
  if (preview.has_sequel) return again("Your transaction is recorded.");
  return tell(
    "Done",
    paragraph(`This is on the record: ${preview.sentence}.`),
    breaches.map(breach),
    reference,
    buttons(closeButton()),
  );
}

async function follow(hash, account) {
  for (let nonce, wait = 250; ; wait = Math.min(2 * wait, 3000)) {
    const progress = await ask(`transactions/${hash}`, { query: { account, nonce } }).catch(() => ({
      state: "waiting",
    }));
    if (progress.state !== "waiting") return progress;
    nonce ??= progress.nonce;
    await pause(wait);
  }
}
