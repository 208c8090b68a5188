// Chromium, a wallet that anvil signs for, and ways to use a page by keyboard alone.
const assert = require("node:assert/strict");
const { readFileSync } = require("node:fs");
const puppeteer = require("puppeteer-core");
const { browserPath } = require("./chromium.cjs");

async function launch() {
  const args = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ];
  // Chromium's sandbox does not start for root.
  if (process.getuid?.() === 0) args.push("--no-sandbox");
  return puppeteer.launch({
    executablePath: await browserPath(),
    args,
    pipe: true,
    timeout: 120_000,
    protocolTimeout: 300_000,
  });
}

async function rpc(url, method, ...params) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  const reply = await (
    await fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body })
  ).json();
  assert(!reply.error, JSON.stringify(reply.error));
  return reply.result;
}

/** Someone at a page. Their wallet declines, or is on another network, when `wallet` says so. */
class Visitor {
  wallet = { declines: false, chainId: null, beforeSending: null };
  faults = [];

  static async at(browser, url, { node, account, width = 1100 } = {}) {
    const visitor = Object.assign(new Visitor(), { page: await browser.newPage(), node, account });
    const { page, faults } = visitor;
    page.setDefaultTimeout(240_000);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("dialog", (dialog) => faults.push(dialog.message()));
    page.on(
      "request",
      (request) =>
        request.url().startsWith(new URL(url).origin) ||
        /^(data|file):/.test(request.url()) ||
        faults.push(request.url()),
    );
    page.on(
      "response",
      async (response) =>
        node &&
        (await response.text().catch(() => "")).includes(new URL(node).host) &&
        faults.push("the node's address"),
    );
    await page.setViewport({ width, height: 800 });
    if (account) await visitor.installWallet();
    await page.goto(url);
    return visitor;
  }

  async installWallet() {
    await rpc(this.node, "anvil_impersonateAccount", this.account);
    await this.page.exposeFunction("answer", (method, params) => this.answer(method, params));
    await this.page.evaluateOnNewDocument(() => {
      const request = async ({ method, params }) => {
        const { result, error } = await window.answer(method, params ?? []);
        if (error) throw Object.assign(new Error(error.message), error);
        return result;
      };
      const detail = { info: { uuid: "1", name: "Test Wallet" }, provider: { request } };
      addEventListener("eip6963:requestProvider", () =>
        dispatchEvent(new CustomEvent("eip6963:announceProvider", { detail })),
      );
    });
  }

  async answer(method, params) {
    const { wallet } = this;
    if (method.endsWith("ccounts")) return { result: [this.account] };
    if (method === "wallet_switchEthereumChain") return { result: (wallet.chainId = null) };
    if (method === "eth_chainId" && wallet.chainId) return { result: wallet.chainId };
    if (method !== "eth_sendTransaction") return { result: await rpc(this.node, method, ...params) };
    if (wallet.declines) return { error: { code: 4001, message: "User rejected the request." } };
    await wallet.beforeSending?.();
    return { result: await rpc(this.node, method, { ...params[0], gas: "0x600000" }) };
  }

  async sees(text, within = "body") {
    await this.page.bringToFront();
    const shows = (selector, wanted) => document.querySelector(selector)?.innerText.includes(wanted);
    await this.page
      .waitForFunction(shows, { polling: 100, timeout: this.patience ?? 40_000 }, within, text)
      .catch(async () => {
        assert.fail(`no "${text}" in:\n${await this.page.$eval(within, (part) => part.innerText)}\n${this.faults}`);
      });
  }

  async tabTo(start) {
    const named = (wanted) => {
      const control = document.activeElement;
      return (
        control !== document.body &&
        control.tagName !== "H2" &&
        (control.labels?.[0] ?? control).textContent.startsWith(wanted)
      );
    };
    await this.sees(start, (await this.page.$("dialog[open]")) ? "dialog" : "body");
    for (let presses = 0; !(await this.page.evaluate(named, start)); presses++) {
      assert(presses < 200, `the keyboard cannot reach "${start}"`);
      await this.page.keyboard.press("Tab");
    }
  }

  async presses(...labels) {
    for (const label of labels) {
      await this.tabTo(label);
      await this.page.keyboard.press("Enter");
    }
  }

  async types(label, text) {
    await this.tabTo(label);
    await this.page.evaluate(() => document.activeElement.select?.());
    await this.page.keyboard.type(text);
  }

  /** Signs what the dialog shows, and closes it when that is recorded. */
  async signs(label = "Sign in wallet") {
    await this.presses(label);
    await this.sees("Done", "dialog");
    await this.presses("Close");
  }

  /** Checks the state that it is in, and takes its picture if `SCREENSHOTS` names a folder. */
  async checks(name) {
    await this.page.evaluate(readFileSync(require.resolve("axe-core/axe.min.js"), "utf8"));
    const { violations } = await this.page.evaluate(() => window.axe.run());
    const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
    assert.deepEqual(
      serious.map(({ id, nodes }) => `${name}: ${id} ${nodes[0].html}`),
      [],
    );
    assert(await this.page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} is too wide`);
    assert.equal(await this.page.$("main img, dialog img"), null);
    assert.doesNotMatch(await this.page.$eval("body", (body) => body.innerText), /\[object|undefined|NaN/);
    assert.deepEqual(this.faults, []);
    if (process.env.SCREENSHOTS)
      await this.page.screenshot({
        path: `${process.env.SCREENSHOTS}/${name}.png`,
        fullPage: !(await this.page.$("dialog[open]")),
      });
  }
}

module.exports = { Visitor, launch, rpc };
