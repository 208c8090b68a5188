// Finds the browser's wallets (EIP-6963), and has one of them send a transaction.
import { createClient, custom } from "viem";
import { getAddresses, getChainId, requestAddresses, sendTransaction, switchChain } from "viem/actions";

const REJECTED = 4001;

/** Calls `found` with the name and provider of each wallet, also of one that comes later. */
export function discover(found) {
  const seen = new Set();
  window.addEventListener("eip6963:announceProvider", ({ detail: { info, provider } }) => {
    if (!seen.has(info.uuid) && seen.add(info.uuid)) found({ name: info.name, provider });
  });
  window.dispatchEvent(new Event("eip6963:requestProvider"));
  if (seen.size === 0 && window.ethereum) found({ name: "the browser's wallet", provider: window.ethereum });
}

export function open(provider) {
  // A transaction must never be asked for twice.
  const client = createClient({ transport: custom(provider, { retryCount: 0 }) });
  return {
    connect: async () => (await requestAddresses(client))[0],
    account: async () => (await getAddresses(client))[0],
    chainId: () => getChainId(client),
    switchTo: (id) => switchChain(client, { id }),
    // With a chain, viem refuses to send on any other.
    send: ({ from, to, data, value, chainId }) =>
      sendTransaction(client, { account: from, to, data, value: BigInt(value), chain: { id: Number(chainId) } }),
  };
}

export function isRejection(error) {
  return Boolean(error) && (error.code === REJECTED || isRejection(error.cause));
}
