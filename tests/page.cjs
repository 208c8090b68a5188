// Drives the page by keyboard alone. Give the server's URL, and a folder for screenshots if you want them.
const assert = require("node:assert/strict");
const { launch } = require("./browser/browser.cjs");

const [url, screenshots] = process.argv.slice(2);
const MARKUP = "<img src=x onerror=alert(1)>";
const AGREEMENT = `Fact guest Identified by "${MARKUP}"
Open Fact invited Identified by guest
Fact inside Identified by guest
// Rule 1: <b>only</b> from outside.
Act enter Actor guest Holds when !inside() Creates inside()
Duty leave Holder guest Claimant guest1 Holds when inside() Violated when !invited().
?invited(guest).`;

async function drive(page) {
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  page.on("request", (request) => /^(data:|http:\/\/127\.0\.0\.1:)/.test(request.url()) || faults.push(request.url()));
  const shows = (selector, text) =>
    page.waitForFunction((s, t) => document.querySelector(s)?.textContent.includes(t), {}, selector, text);
  const shoot = (name) => screenshots && page.screenshot({ path: `${screenshots}/${name}.png`, fullPage: true });
  async function tabTo(selector) {
    for (let presses = 0; !(await page.evaluate((s) => document.activeElement.matches(s), selector)); presses++) {
      assert(presses < 300, `the keyboard cannot reach ${selector}`);
      await page.keyboard.press("Tab");
    }
  }
  const press = (selector) => tabTo(selector).then(() => page.keyboard.press("Enter"));
  async function control(key) {
    await page.keyboard.down(process.platform === "darwin" ? "Meta" : "Control");
    await page.keyboard.press(key);
    await page.keyboard.up(process.platform === "darwin" ? "Meta" : "Control");
  }

  await page.setViewport({ width: 1440, height: 860 });
  await page.goto(url);
  await shows("#status", "violation");
  await shoot("wide");
  await press(".breaks .why");
  await shows("#why-body", "is violated");
  await shoot("why");
  await page.keyboard.press("Escape");
  await page.setViewport({ width: 390, height: 800 });
  assert(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "the narrow page overflows");
  await shoot("narrow");
  await page.setViewport({ width: 1440, height: 860 });

  await tabTo("#editor .cm-content");
  await control("a");
  await page.keyboard.type("Fact guest. +gueste(Ines).");
  await shows("#problems", "did you mean `guest`?");
  await shows(".cm-lintRange-error", "gueste");
  await control("a");
  await page.keyboard.sendCharacter(AGREEMENT);
  await control("Enter");
  await shows(".missing", MARKUP);
  await press('.missing [value="-"]');
  await shows("#status", "2 steps, 0 violations");
  await press(".act");
  await shows("#status", "3 steps, 1 violation");
  await shows("#state", "Must");
  await press(".breaks .why");
  await shows("#why-body", `invited("${MARKUP}") does not hold`);
  await page.keyboard.press("Escape");
  await press(".step");
  await shows("#state-title", "opening");
  await press("#show-solidity");
  await shows("#solidity", "pragma solidity");
  await shoot("solidity");
  assert.equal(await page.$('img[src="x"], blockquote b'), null);
  assert.deepEqual(faults, []);
}

async function main() {
  const browser = await launch();
  try {
    await drive(await browser.newPage());
    console.log("the page works");
  } finally {
    await browser.close();
  }
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
