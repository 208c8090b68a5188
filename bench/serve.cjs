// Queries a second and their 99th percentile: 64 connections over 1,000 cases of the tenancy.
// The peer is a Node.js server that gives a fixed reply. Usage: node bench/serve.cjs [BINARY]
const { spawn } = require("node:child_process");
const { once } = require("node:events");
const net = require("node:net");

const [CONNECTIONS, CASES, SECONDS] = [64, 1000, 5];
const PEER = `const server = require("http").createServer((request, response) => request.resume().on("end", () => response.end('{"result":true}')));
  server.listen(0, "127.0.0.1", () => console.log(":" + server.address().port));`;

function connect(port) {
  const socket = net.connect({ port, host: "127.0.0.1", noDelay: true }).setEncoding("utf8");
  let [received, deliver] = ["", null];
  socket.on("data", (chunk) => (received += chunk).endsWith("}") && deliver(received));
  return (path, body) =>
    new Promise((resolve) => {
      [received, deliver] = ["", resolve];
      const text = JSON.stringify(body);
      socket.write(`POST ${path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${text.length}\r\n\r\n${text}`);
    });
}

async function measure(name, command, options) {
  const server = spawn(command, options, { stdio: ["ignore", "pipe", "inherit"] });
  process.on("exit", () => server.kill());
  const port = Number(
    String(await once(server.stdout, "data"))
      .split(":")
      .pop(),
  );
  const connections = Array.from({ length: CONNECTIONS }, () => connect(port));
  for (let id = 0; id < CASES; id++) {
    await connections[0]("/cases", { id: String(id) });
    await connections[0](`/cases/${id}/phrases`, { text: `month-begins(${1 + (id % 12)}).` });
  }
  const [times, end] = [[], performance.now() + SECONDS * 1000];
  let next = 0;
  async function ask(post) {
    for (let start; (start = performance.now()) < end; times.push(performance.now() - start)) {
      const id = next++ % CASES;
      const reply = await post(`/cases/${id}/phrases`, { text: `?Enabled(pay-rent(Ines, Joop, ${1 + (id % 12)})).` });
      if (!reply.includes('"result":true')) throw new Error(`a wrong answer: ${reply}`);
    }
  }
  await Promise.all(connections.map(ask));
  const slow = times.sort((a, b) => a - b)[Math.floor(times.length * 0.99)];
  console.log(`| ${name} | ${Math.round(times.length / SECONDS)} | ${slow.toFixed(1)} ms |`);
}

async function main() {
  const binary = process.argv[2] ?? `${__dirname}/../target/release/eflintc`;
  console.log("| Server | Requests a second | 99th percentile |\n|---|---|---|");
  await measure("eflintc", binary, ["serve", `${__dirname}/../examples/tenancy/tenancy.eflint`, "--port", "0"]);
  await measure("Node.js, fixed reply", process.execPath, ["-e", PEER]);
  process.exit(0);
}

main();
