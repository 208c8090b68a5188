// Answers each line of standard JSON with one line, so that solc starts and warms up only once.
const solc = require("solc");

require("readline")
  .createInterface({ input: process.stdin })
  .on("line", (input) => process.stdout.write(`${solc.compile(input).trim()}\n`));
