// Stands in for Sourcify and Etherscan: it compiles what it is sent, runs the constructor, and compares the code.
// Usage: explorer.cjs SOLC RPC_URL API_KEY
const { execFileSync } = require("node:child_process");
const { createServer } = require("node:http");
const { text } = require("node:stream/consumers");

const [solc, node, apiKey] = process.argv.slice(2);
const ownVersion = execFileSync(solc, ["--version"], { encoding: "utf8" }).match(/[\d.]+\+commit\.\w+/)[0];
const jobs = [];
const indexed = new Set();

async function rpc(method, ...params) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  const reply = await fetch(node, { method: "POST", headers: { "content-type": "application/json" }, body });
  return (await reply.json()).result;
}

function compile(input, identifier) {
  const [file, name] = identifier.split(":");
  input.settings.outputSelection = { [file]: { [name]: ["evm.bytecode.object", "evm.deployedBytecode"] } };
  const output = execFileSync(solc, ["--standard-json"], { input: JSON.stringify(input), maxBuffer: 1 << 28 });
  return JSON.parse(output).contracts[file][name].evm;
}

// Etherscan is given the constructor's arguments. Sourcify leaves out the immutables instead.
async function matches({ input, identifier, version, address, constructorArguments }) {
  if (version !== ownVersion) return false;
  const { bytecode, deployedBytecode } = compile(input, identifier);
  const found = Buffer.from((await rpc("eth_getCode", address, "latest")).slice(2), "hex");
  if (constructorArguments !== undefined) {
    const made = await rpc("eth_call", { data: `0x${bytecode.object}${constructorArguments}` }, "latest");
    return made === `0x${found.toString("hex")}`;
  }
  for (const { start, length } of Object.values(deployedBytecode.immutableReferences).flat()) {
    found.fill(0, start, start + length);
  }
  return found.toString("hex") === deployedBytecode.object;
}

// The first look at a job finds it still running.
const enqueue = async (submission) => String(jobs.push([undefined, await matches(submission)]) - 1);
const verdict = (id) => (jobs[id].length > 1 ? jobs[id].shift() : jobs[id][0]);

async function sourcify(path, body) {
  const [, , , chainOrJob, address] = path.split("/");
  if (address === undefined) {
    const isMatch = verdict(chainOrJob);
    const error = isMatch === false ? { customCode: "no_match", message: "The code does not match." } : undefined;
    return { isJobCompleted: isMatch !== undefined, contract: { match: isMatch ? "match" : null }, error };
  }
  const { stdJsonInput: input, contractIdentifier: identifier, compilerVersion: version } = JSON.parse(body);
  return { verificationId: await enqueue({ input, identifier, version, address }) };
}

async function etherscan(fields) {
  const refusal = (result) => ({ status: "0", message: "NOTOK", result });
  if (fields.apikey !== apiKey) return refusal(`Invalid API Key ${fields.apikey}`);
  if (Number(fields.chainid) !== Number(await rpc("eth_chainId"))) return refusal("Unsupported chainid");
  if (fields.action === "checkverifystatus") {
    const isMatch = verdict(fields.guid);
    if (isMatch === undefined) return refusal("Pending in queue");
    return isMatch ? { status: "1", result: "Pass - Verified" } : refusal("Fail - Unable to verify");
  }
  const address = fields.contractaddress;
  if (!indexed.has(address) && indexed.add(address)) return refusal(`Unable to locate ContractCode at ${address}`);
  const submission = {
    input: JSON.parse(fields.sourceCode),
    identifier: fields.contractname,
    version: fields.compilerversion.slice(1),
    address,
    constructorArguments: fields.constructorArguements,
  };
  return { status: "1", result: await enqueue(submission) };
}

const server = createServer(async (request, response) => {
  const url = new URL(request.url, "http://localhost");
  const body = await text(request);
  const fields = () => Object.fromEntries([...url.searchParams, ...new URLSearchParams(body)]);
  response.end(JSON.stringify(await (url.pathname === "/api" ? etherscan(fields()) : sourcify(url.pathname, body))));
});
server.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}`));
process.stdin.on("end", () => process.exit()).resume();
