// Lets the npm build of Z3 stand in for `z3 -in`: a script on standard input, its answers on standard output.
const { init } = require("z3-solver");

async function main() {
  const script = require("fs").readFileSync(0, "utf8");
  const { Z3 } = await init();
  const answers = await Z3.eval_smtlib2_string(Z3.mk_context(Z3.mk_config()), script);
  // The solver's threads would keep the process alive.
  process.stdout.write(answers, () => process.exit(0));
}

main().catch((error) => {
  console.log(String(error));
  process.exit(1);
});
