// Sends five tokens over HTTP and five over a WebSocket, as a wallet would: node wallet.js RPC MNEMONIC PAYEE

import assert from "node:assert/strict";
import { DirectSecp256k1HdWallet } from "@cosmjs/proto-signing";
import { GasPrice, SigningStargateClient, assertIsDeliverTxSuccess, coins } from "@cosmjs/stargate";
import { Comet38Client } from "@cosmjs/tendermint-rpc";

const [rpc, mnemonic, payee] = process.argv.slice(2);
const socketUrl = rpc.replace("http", "ws");
const wallet = await DirectSecp256k1HdWallet.fromMnemonic(mnemonic);
const [{ address }] = await wallet.getAccounts();

/**
 * @template T
 * @param {import("xstream").Stream<T>} stream
 * @returns {Promise<T>}
 */
function first(stream) {
  return new Promise((next, error) => stream.take(1).addListener({ next, error }));
}

const listener = await Comet38Client.connect(socketUrl);
for (const endpoint of [rpc, socketUrl]) {
  const heard = first(listener.subscribeTx(`transfer.recipient='${payee}'`));
  const { header } = await first(listener.subscribeNewBlock());
  const options = { gasPrice: GasPrice.fromString("0.001stake"), broadcastPollIntervalMs: 200 };
  const client = await SigningStargateClient.connectWithSigner(endpoint, wallet, options);
  const value = { fromAddress: address, toAddress: payee, amount: coins(5, "stake") };
  const receipt = await client.signAndBroadcast(address, [{ typeUrl: "/cosmos.bank.v1beta1.MsgSend", value }], 2);
  assertIsDeliverTxSuccess(receipt);

  const event = await heard;
  assert.equal(Buffer.from(event.hash).toString("hex").toUpperCase(), receipt.transactionHash);
  assert.equal(event.height, receipt.height);
  assert.equal(header.chainId, await client.getChainId());
  assert.equal((await client.getBlock(receipt.height)).txs.length, 1);
  assert.equal((await listener.blockResults(receipt.height)).results[0].code, 0);
  assert.equal((await listener.validatorsAll(receipt.height)).total, 4);
  const found = await client.searchTx([{ key: "transfer.recipient", value: payee }]);
  assert.equal(found.at(-1)?.hash, receipt.transactionHash);
  client.disconnect();
}
listener.disconnect();
// CosmJS dials a WebSocket again after it is told to disconnect, and would keep the process alive.
process.exit(0);
