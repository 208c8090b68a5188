// Lets the npm build of Z3 stand in for `z3 -in`. It answers the commands so far at each `(echo ...)`.
const { init } = require("z3-solver");

// The package's own call hands its text to another thread in memory that it has already freed.
async function evaluate(em, context, commands) {
  const bytes = Buffer.from(`${commands}\0`);
  const text = em._malloc(bytes.length) >>> 0;
  em.HEAPU8.set(bytes, text);
  // A direct call is quicker. But a plain check can start further threads, and for that this one must be free.
  const answers = commands.includes("(check-sat)")
    ? await em.async_call(() => em._async_Z3_eval_smtlib2_string(context, text))
    : em.UTF8ToString(em._Z3_eval_smtlib2_string(context, text) >>> 0);
  em._free(text);
  return answers;
}

async function main() {
  const { Z3, em } = await init();
  // For the time limit of a direct call.
  em.PThread.allocateUnusedWorker();
  await em.PThread.loadWasmModuleToWorker(em.PThread.unusedWorkers[0]);
  const config = Z3.mk_config();
  let context = Z3.mk_context(config);
  let commands = [];
  for await (const line of require("readline").createInterface({ input: process.stdin })) {
    if (line === "(reset)") {
      Z3.del_context(context);
      context = Z3.mk_context(config);
    } else if (line.startsWith("(echo ")) {
      process.stdout.write(`${await evaluate(em, context, commands.join("\n"))}${line.split('"')[1]}\n`);
      commands = [];
    } else {
      commands.push(line);
    }
  }
}

// The solver's threads would keep the process alive.
main().then(
  () => process.exit(0),
  (error) => process.stdout.write(`${error}\n`, () => process.exit(1)),
);
