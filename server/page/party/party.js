// An agreement as one of its parties sees it: deployed on a ledger, or a case of this server.
import { fill, run } from "./errand.js";
import { position, record } from "./lists.js";
import {
  ask,
  button,
  buttons,
  caseId,
  closeButton,
  element,
  paragraph,
  present,
  provision,
  request,
  show,
} from "./parts.js";
import { proposals } from "./proposals.js";
import { discover, isRejection, open } from "./wallet.min.js";

const POLLING = 1500;
const RECORDER = "recorder";
const place = (id) => document.getElementById(id);
const wallets = [];
const session = { wallet: null, account: null, refresh };
/** The role is `party:NAME`, the recorder, or empty for the wallet's own. */
const looking = { role: "", search: "", rows: 20 };
const seen = { view: null, revision: null, block: null, audit: null, asked: 0, isExamining: false };

const actions = {
  get isConnected() {
    return Boolean(session.account);
  },
  explain: (found) =>
    present([found.article, found.title].filter(Boolean).join(": "), provision(found), buttons(closeButton())),
  fill: (form, values) => fill(form, values, session),
  run: (errand) => run(errand, session),
  more: () => look({ rows: looking.rows * 4 }),
};

const complain = (error) => (place("trouble").textContent = error.message);

function look(change) {
  Object.assign(looking, change);
  return refresh();
}

async function connect({ provider }) {
  const use = (account) => {
    session.account = account ?? null;
    place("dialog").close();
    return look({ role: "" });
  };
  try {
    session.wallet = open(provider);
    await use(await session.wallet.connect());
    provider.on?.("accountsChanged", ([account]) => use(account));
  } catch (error) {
    present(
      "The wallet is not connected",
      paragraph(isRejection(error) ? "You declined in your wallet." : (error.shortMessage ?? error.message), "bad"),
      buttons(closeButton()),
    );
  }
}

function walletPart() {
  if (caseId) return null;
  if (session.account)
    return paragraph(`Connected as ${session.account.slice(0, 8)}…${session.account.slice(-6)}`, "quiet");
  if (wallets.length === 0) return paragraph("To act, open this page in a browser with a wallet.", "quiet");
  return buttons(wallets.map((wallet) => button(`Connect ${wallet.name}`, () => connect(wallet), "primary")));
}

function rolePart(view) {
  const yours = view.yours ?? [];
  const names = [...new Set([...yours, ...view.parties, view.party].filter((name) => name !== null))];
  const current = view.is_recorder ? RECORDER : view.party === null ? "" : `party:${view.party}`;
  const option = (value, label) => element("option", { value, selected: value === current }, label);
  const options = [
    (current === "" || (caseId && view.you_record) || (!caseId && !session.account)) && option("", "Everyone"),
    names.map((name) => option(`party:${name}`, yours.includes(name) ? `${name} (you)` : name)),
    view.you_record && option(RECORDER, "The recorder (you)"),
  ];
  const another =
    caseId &&
    view.is_open_to_all &&
    element("input", { onchange: ({ target }) => look({ role: `party:${target.value}` }) });
  return [
    element(
      "label",
      {},
      "View as ",
      element("select", { id: "as", onchange: ({ target }) => look({ role: target.value }) }, options),
    ),
    another && element("label", {}, " or as ", another),
  ];
}

function statePart({ state, yours, you_record: youRecord }) {
  const isStranger = session.account && yours.length === 0 && !youRecord;
  return [
    state === "proposed" && paragraph("This agreement is not in force yet.", "notice"),
    state === "closed" && paragraph("This agreement is closed while an amendment comes into force.", "notice"),
    isStranger && paragraph("Your account is not that of a party, so you can only read.", "notice"),
  ];
}

async function saveReport() {
  present(
    "Auditing…",
    paragraph("The whole history is being checked. This can take a minute."),
    buttons(closeButton()),
  );
  try {
    const href = URL.createObjectURL(await (await request("report")).blob());
    present(
      "The audit report",
      element("p", {}, element("a", { href, download: "audit.html" }, "Save the report")),
      buttons(closeButton()),
    );
  } catch (error) {
    present("There is no report", paragraph(error.message, "bad"), buttons(closeButton()));
  }
}

function render(view) {
  document.title = place("name").textContent = view.name;
  place("now").textContent = view.now ? `By the agreement's clock it is ${view.now}.` : "";
  show(place("wallet"), [session.account, wallets.length], walletPart);
  show(place("role"), [view.party, view.is_recorder, view.parties, view.yours, session.account], () => rolePart(view));
  show(place("state"), [view.state, view.yours, session.account], () => statePart(view));
  show(place("position"), [view, session.account], () => position(view, actions));
  show(place("record"), view, () => record(view, actions));
  show(
    place("footer"),
    view.address ?? null,
    () =>
      view.address && [
        paragraph(`The contract is ${view.address} on network ${view.chain_id}.`),
        button("Audit report…", saveReport),
      ],
  );
  const [last, before] = [view, seen.view].map((one) => one?.lists.history);
  if (before && last.all > before.all && view.party === seen.view.party)
    place("news").textContent = `New: ${last.rows[0]?.sentence}.`;
  seen.view = view;
}

async function refresh() {
  const own = ++seen.asked;
  const { role, search, rows } = looking;
  const party = role.startsWith("party:") ? role.slice("party:".length) : null;
  try {
    const view = await ask("view", {
      query: { account: session.account, party, recorder: role === RECORDER, search, rows },
    });
    if (own === seen.asked) render(view);
    seen.block = null;
  } catch (error) {
    seen.revision = null;
    complain(error);
  }
}

/** Examining a proposal compiles it, which can take a minute, so nothing waits for this. */
async function examine() {
  seen.isExamining = true;
  try {
    const all = (await ask("proposals", { query: { account: session.account } })).proposals;
    const draw = () =>
      show(place("proposals"), [all, seen.audit, session.account], () => proposals(all, seen.audit, actions));
    draw();
    seen.audit = all.length > 0 ? await ask("audit") : null;
    draw();
  } catch (error) {
    seen.block = null;
    complain(error);
  }
  seen.isExamining = false;
}

async function poll() {
  try {
    const { revision, block, trouble } = await ask("revision");
    place("trouble").textContent = trouble ? `This page may be out of date. ${trouble}.` : "";
    if (revision !== seen.revision) {
      seen.revision = revision;
      await refresh();
    }
    if (seen.view?.is_governed && block !== seen.block && !seen.isExamining) {
      seen.block = block;
      examine();
    }
  } catch (error) {
    complain(error);
  }
  setTimeout(poll, POLLING);
}

place("search").addEventListener("input", ({ target }) => look({ search: target.value }));
discover((wallet) => {
  wallets.push(wallet);
  show(place("wallet"), [session.account, wallets.length], walletPart);
});
poll();
