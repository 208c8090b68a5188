#!/usr/bin/env node
// Lets the npm build of solc stand in for the native one: `--version` and `--standard-json`.
// An array of inputs gives an array of outputs, which saves starting again for each.
const solc = require("solc");

if (process.argv.includes("--version")) {
  console.log(`solc, the solidity compiler commandline interface\nVersion: ${solc.version()}`);
} else {
  const chunks = [];
  process.stdin.on("data", (chunk) => chunks.push(chunk));
  process.stdin.on("end", () => {
    const text = Buffer.concat(chunks).toString("utf8");
    const compileEach = () => `[${JSON.parse(text).map((input) => solc.compile(JSON.stringify(input)))}]`;
    process.stdout.write(text.startsWith("[") ? compileEach() : solc.compile(text));
  });
}
