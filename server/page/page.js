// The text in the editor is the whole case: performing an act or giving input writes a phrase into it.
import { createEditor, createViewer } from "./editor.min.js";
import * as views from "./views.js";

const PAUSE_MS = 400;
const find = (id) => document.getElementById(id);
const session = { token: "", steps: [], step: undefined, latest: 0, timer: 0, assessed: "" };

async function call(path, body) {
  const headers = session.token ? { authorization: `Bearer ${session.token}` } : {};
  const response = await fetch(path, body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers });
  if (response.status === 401) {
    find("sign-in").showModal();
    await new Promise((resolve) => find("sign-in").addEventListener("close", resolve, { once: true }));
    session.token = find("token").value;
    return call(path, body);
  }
  const reply = await response.json();
  if (!response.ok) throw reply.errors[0];
  return reply;
}

function say(text, tone) {
  Object.assign(find("status"), { textContent: text, className: tone });
}

function showProblems(diagnostics) {
  editor.mark(diagnostics);
  find("problems").replaceChildren(...views.problems(diagnostics, actions));
}

function show({ steps, state, diagnostics }) {
  const chosen = Math.min(session.step ?? steps.length, steps.length);
  const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
  const violations = steps.flatMap((step) => step.results).flatMap((result) => result.violations ?? []).length;
  session.steps = steps;
  showProblems(diagnostics);
  say(`${count(steps.length, "step")}, ${count(violations, "violation")}`, violations ? "bad" : "good");
  find("timeline").replaceChildren(...views.timeline(steps, chosen, actions));
  find("state-title").textContent = chosen ? `Positions after step ${chosen}` : "Positions at the opening";
  find("state").replaceChildren(...views.standing(state, chosen, actions));
  const [pane, current] = [find("timeline").parentElement, find("timeline").children[chosen]];
  if (session.step === undefined) pane.scrollTop = current.offsetTop - pane.firstElementChild.offsetHeight;
}

async function run() {
  clearTimeout(session.timer);
  const [turn, text] = [++session.latest, editor.text()];
  const outcome = await call("assess", { text, step: session.step }).catch((error) => ({ error }));
  if (turn !== session.latest) return;
  find("case").inert = Boolean(outcome.error);
  if (outcome.error) {
    showProblems(outcome.error.diagnostics ?? [{ severity: "error", message: outcome.error.message }]);
    say("The text cannot be run", "bad");
  } else {
    session.assessed = text;
    show(outcome);
  }
  if (!find("solidity").hidden) {
    const refusal = ({ message }) => ({ solidity: `No contract can be made:\n${message}`.replace(/^/gm, "// ") });
    const { solidity } = await call("solidity", { text }).catch(refusal);
    if (turn === session.latest) viewer.replace(solidity);
  }
}

// The places of steps are those of the text that was last run.
async function write(placeOf, phrase, step) {
  if (editor.text() !== session.assessed) return run();
  const place = placeOf();
  const lastCode = editor
    .text()
    .replace(/\/\/.*/g, "")
    .trimEnd();
  const separator = `${editor.text().endsWith("\n") ? "" : "\n"}${/(^|[.}])$/.test(lastCode) ? "" : ".\n"}`;
  editor.insert(place, `${place ? "" : separator}${phrase}\n`);
  session.step = step;
  await run();
  find("state-title").focus({ preventScroll: true });
}

const actions = {
  reveal: (place) => editor.reveal(place),
  supply: (step, phrase) => write(() => step.from, phrase, undefined),
  perform(act) {
    const next = session.steps[session.step];
    return write(() => next?.from, `${act}.`, next && session.step + 1);
  },
  async choose(step) {
    session.step = step;
    await run();
    document.querySelector("[aria-current]")?.focus();
  },
  async explain(goal, step) {
    const { why } = await call("assess", { text: session.assessed, step, goal }).catch(({ message }) => ({
      why: { text: message },
    }));
    find("why-title").textContent = goal;
    find("why-body").replaceChildren(views.reasons(why));
    find("why").showModal();
  },
};

const viewer = createViewer(find("solidity"));
const editor = createEditor(find("editor"), {
  onRun: run,
  onChange() {
    clearTimeout(session.timer);
    session.timer = setTimeout(run, PAUSE_MS);
    sessionStorage.setItem("text", editor.text());
  },
});

find("run").onclick = run;
for (const pane of ["case", "solidity"]) {
  find(`show-${pane}`).onclick = () => {
    for (const other of ["case", "solidity"]) {
      find(other).hidden = other !== pane;
      find(`show-${other}`).ariaPressed = String(other === pane);
    }
    run();
  };
}

const draft = sessionStorage.getItem("text");
const examples = await call("examples");
if (draft && !examples.some(({ text }) => text === draft)) examples.unshift({ name: "your draft", text: draft });
find("examples").append(...examples.map(({ name }) => new Option(name)));
find("examples").onchange = () => {
  session.step = undefined;
  editor.replace(examples[find("examples").selectedIndex].text);
  run();
};
find("examples").onchange();
