// The parties' page, by keyboard alone. Give the name of a story, and what it needs as JSON.
const { writeFileSync } = require("node:fs");
const { resolve } = require("node:path");
const { Visitor, launch, rpc } = require("./browser.cjs");

const DAY = 86_400;

async function connected(browser, url, options) {
  const visitor = await Visitor.at(browser, url, options);
  await visitor.presses("Connect Test Wallet");
  await visitor.sees("Connected as");
  return visitor;
}

async function sale(browser, { url, node, accounts }) {
  const onlooker = await Visitor.at(browser, url, { node });
  await onlooker.sees("Nobody has a duty");
  await onlooker.checks("01-onlooker");
  const seller = await connected(browser, url, { node, account: accounts[0] });
  const buyer = await connected(browser, url, { node, account: accounts[1], width: 390 });
  await seller.presses("Offer…");
  await seller.types("Amount in usd", "12,5");
  await seller.presses("See what it does");
  await seller.sees("with a point before any decimals");
  await seller.checks("02-form");
  await seller.types("Amount in usd", "1,250.00");
  await seller.presses("See what it does");
  await seller.sees("The price is 1,250.00 usd");
  seller.wallet.chainId = "0x1";
  await seller.presses("Sign in wallet");
  await seller.sees("on another network");
  await seller.checks("03-network");
  seller.wallet.declines = true;
  await seller.presses("Switch network", "Sign in wallet");
  await seller.sees("You declined");
  await seller.checks("04-declined");
  seller.wallet.declines = false;
  await seller.presses("Try again");
  await seller.signs();

  await buyer.presses("Accept…");
  await buyer.signs();
  await buyer.sees("Due by 2041-01-06");
  await buyer.checks("05-must");
  await buyer.presses("Pay…");
  await buyer.sees("1,250.00 usd from Buyer to the escrow");
  await buyer.checks("06-approval");
  await buyer.presses("Allow 1,250.00 usd");
  await buyer.signs();
  await buyer.presses("Try any act", "Cancel…");
  await buyer.types("Amount in usd", "1250");
  await buyer.presses("See what it does");
  await buyer.sees("does not allow this now");
  await buyer.checks("07-refusal");
  await buyer.presses("Close");

  await rpc(node, "evm_increaseTime", 12 * DAY);
  await rpc(node, "evm_mine");
  await seller.sees("In breach: it was due by 2041-01-11");
  await seller.sees("Today (2041-01-13) is after the deadline (2041-01-11)");
  await seller.checks("08-breach");
  await seller.presses("Clause 3");
  await seller.sees("It is breached when today is after the deadline");
  await seller.checks("09-clause");
  await seller.presses("Close");
  await buyer.presses("Report…");
  await buyer.signs();

  // The buyer cancels while the late dispatch waits in the seller's wallet.
  seller.wallet.beforeSending = async () => {
    await buyer.presses("Cancel…");
    await buyer.signs();
  };
  await seller.presses("Dispatch…", "Sign in wallet");
  await buyer.sees("1,250.00 usd can be withdrawn");
  await seller.sees("The contract refused it");
  await seller.checks("10-revert");
  await buyer.sees("Withdraw…");
  await buyer.checks("11-credit");
  await buyer.presses("Withdraw…");
  await buyer.signs();
  await onlooker.sees("1,250.00 usd is paid out to Buyer");

  writeFileSync("report.html", await (await fetch(`${url}/agreement/report`)).text());
  const lawyer = await Visitor.at(browser, `file://${resolve("report.html")}`);
  await lawyer.sees("Seller, of Clause 3, from 2041-01-12 until 2041-01-13");
  await lawyer.checks("12-report");
}

async function benefit(browser, { url, node, accounts }) {
  const city = await connected(browser, url, { node, account: accounts[0] });
  const stranger = await connected(browser, url, { node, account: accounts[1], width: 390 });
  await stranger.presses("Apply…");
  await stranger.types("Household", "Single");
  await stranger.types("Income", "1200");
  await stranger.checks("13-apply");
  await stranger.presses("See what it does");
  await stranger.signs();
  await stranger.sees("Due by 2041-02-26");
  await city.types("Search", accounts[1].slice(2, 12));
  await city.sees("Grant…");
  await city.checks("14-search");
  await city.presses("Try any act", "Refuse…");
  await city.types("Applicant", accounts[1]);
  await city.presses("See what it does");
  await city.sees("This would be a breach");
  await city.checks("15-violation");
}

async function amendment(browser, { url, node, accounts }) {
  const [recorder, ada, bo] = await Promise.all(accounts.map((account) => connected(browser, url, { node, account })));
  await recorder.presses("Inspect…");
  await recorder.types("Day", "1");
  await recorder.checks("16-recorder");
  await recorder.presses("See what it does");
  await recorder.signs();
  for (const voter of [ada, bo]) {
    voter.patience = 240_000;
    await voter.sees("The audit finds the agreement as it stands consistent");
    await voter.checks("17-proposal");
    await voter.presses("Approve…", "Sign in wallet");
    await voter.sees("Your transaction is recorded", "dialog");
  }
  await bo.signs();
  await ada.sees("The amended agreement comes into force");
}

async function keptCase(browser, { url, markup }) {
  const guest = await Visitor.at(browser, url, { width: 390 });
  await guest.sees(`${markup} comes in <b>now</b>`);
  await guest.presses("Enter…");
  await guest.signs("Do it anyway");
  await guest.sees("In breach");
  await guest.checks("18-case");
}

(async () => {
  const browser = await launch();
  try {
    await { sale, benefit, amendment, keptCase }[process.argv[2]](browser, JSON.parse(process.argv[3]));
    console.log("the story is told");
  } finally {
    await browser.close();
  }
})();
