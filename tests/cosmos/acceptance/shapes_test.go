package acceptance

import (
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	sdk "github.com/cosmos/cosmos-sdk/types"

	. "sheaf/tests/cosmos/harness"
)

// shape lists each path in a document with the type of what is there. The items of a list share one path.
func shape(value any, path string, paths map[string]bool) map[string]bool {
	paths[fmt.Sprintf("%s: %T", path, value)] = true
	switch value := value.(type) {
	case map[string]any:
		for key, field := range value {
			shape(field, path+"."+key, paths)
		}
	case []any:
		for _, item := range value {
			shape(item, path+"[]", paths)
		}
	}
	return paths
}

// knownDifferences are paths that only one engine has, with all that is below them. docs/api.md explains each.
var knownDifferences = []string{
	// Sheaf has no such channels.
	".connection_status.Channels[]",
	// No bytes are "" or null in Go, and the socket protocol does not tell the two apart.
	".check_tx.data",
	// CometBFT leaves these out while they are empty, and Sheaf has always written them.
	".response.app_version", ".response.version",
	// Which validators' votes are in time for a block is chance.
	".signatures[].signature: <nil>",
}

// onlyIn returns the paths that one answer has and the other lacks.
func onlyIn(one, other document) (paths []string) {
	others := shape(other.value, "", map[string]bool{})
	for path := range shape(one.value, "", map[string]bool{}) {
		isKnown := slices.ContainsFunc(knownDifferences, func(known string) bool { return strings.Contains(path, known) })
		if !others[path] && !isKnown {
			paths = append(paths, path)
		}
	}
	slices.Sort(paths)
	return paths
}

func post(address, kind, body string) document {
	response := Must(http.Post(address, kind, strings.NewReader(body)))
	defer response.Body.Close()
	return parse(string(Must(io.ReadAll(response.Body))))
}

// subscribe returns a function that waits for the first event that matches a query.
func subscribe(t *testing.T, node *Node, query string) func() document {
	socket, _, err := websocket.DefaultDialer.Dial(strings.Replace(node.RPC, "http", "ws", 1)+"/websocket", nil)
	Check(err)
	t.Cleanup(func() { socket.Close() })
	Check(socket.SetReadDeadline(time.Now().Add(Patience)))
	Check(socket.WriteJSON(map[string]any{"jsonrpc": "2.0", "id": 7, "method": "subscribe", "params": []string{query}}))
	next := func() (message document) {
		Check(socket.ReadJSON(&message.value))
		return message
	}
	require.Equal(t, parse(`{"jsonrpc": "2.0", "id": 7, "result": {}}`), next())
	return next
}

// interview makes the same calls of either engine, and returns the answers by a name for each.
func interview(t *testing.T, network *Network) map[string]document {
	node, wallet, answers := network.Nodes[0], network.Wallet(0), map[string]document{}
	ask := func(name, method, params string, values ...any) document {
		body := fmt.Sprintf(`{"jsonrpc": "2.0", "id": 1, "method": %q, "params": %s}`, method, fmt.Sprintf(params, values...))
		answers[name] = post(node.RPC, "application/json", body)
		return answers[name]
	}
	encode := base64.StdEncoding.EncodeToString
	node.AwaitHeight(3)
	events := map[string]func() document{}
	for _, kind := range []string{"Tx", "NewBlockHeader", "NewBlockEvents", "NewBlock", "ValidatorSetUpdates"} {
		events[kind] = subscribe(t, node, "tm.event = '"+kind+"'")
	}
	transfer := wallet.Transfer(Address("payee"), 3)
	height := ask("commit", "broadcast_tx_commit", `{"tx": %q}`, encode(transfer)).number("result.height")
	ask("error: a copy", "broadcast_tx_sync", `{"tx": %q}`, encode(transfer))
	ask("refused by CheckTx", "broadcast_tx_sync", `{"tx": "AAAA"}`)
	ask("refused before a commit", "broadcast_tx_commit", `{"tx": "AAAB"}`)
	ask("check_tx", "check_tx", `{"tx": "AAAC"}`)
	ask("num_unconfirmed_txs", "num_unconfirmed_txs", `{}`)
	ask("unconfirmed_txs", "unconfirmed_txs", `{"limit": "5"}`)
	second := wallet.Transfer(Address("payee"), 0)
	ask("async", "broadcast_tx_async", `[%q]`, encode(second))
	awaitSuccess(t, node, second)
	tooMuch := &banktypes.MsgSend{FromAddress: wallet.Address(), ToAddress: Address("payee"), Amount: sdk.NewCoins(sdk.NewInt64Coin("none", 1))}
	failing := wallet.Sign(tooMuch, TransferGas, 0)
	ask("a failure", "broadcast_tx_commit", `{"tx": %q}`, encode(failing))
	staked := transact(t, node, "staking", "delegate", keyAddress(node, "val"), "5000000stake", "--from", "bob").number("height")
	node.AwaitHeight(staked + 2)
	for kind, next := range events {
		answers["event "+kind] = next()
		// The block that is compared is the one with the transfer.
		for kind == "NewBlock" && answers["event "+kind].number("result.data.value.block.header.height") < height {
			answers["event "+kind] = next()
		}
		for kind == "NewBlockEvents" && answers["event "+kind].number("result.data.value.height") < height {
			answers["event "+kind] = next()
		}
	}

	for _, method := range []string{"status", "health", "net_info", "abci_info", "genesis", "genesis_chunked"} {
		ask(method, method, `{}`)
	}
	for _, method := range []string{"block", "header", "block_results", "validators", "consensus_params"} {
		for name, at := range map[string]int64{"first": 1, "with a transfer": height, "with a delegation": staked} {
			ask(method+", "+name, method, `{"height": "%d"}`, at)
		}
		ask("error: "+method+" at 0", method, `{"height": "0"}`)
	}
	hash := Must(node.Client.Block(ctx, &height)).BlockID.Hash
	ask("block_by_hash", "block_by_hash", `{"hash": %q}`, encode(hash))
	ask("block_by_hash, unknown", "block_by_hash", `{"hash": %q}`, encode(transfer.Hash()))
	ask("header_by_hash", "header_by_hash", `{"hash": "%s"}`, hash)
	ask("blockchain", "blockchain", `{"minHeight": "1", "maxHeight": "3"}`)
	ask("tx", "tx", `{"hash": %q, "prove": false}`, encode(transfer.Hash()))
	ask("abci_query", "abci_query", `{"path": "/store/bank/key", "data": "00", "prove": true}`)
	ask("error: no such transaction", "tx", `{"hash": %q}`, encode(cmttypes.Tx("none").Hash()))
	ask("error: heights crossed", "blockchain", `{"minHeight": "3", "maxHeight": "2"}`)
	ask("error: no such page", "validators", `{"page": "3", "per_page": "2"}`)
	ask("error: no such order", "tx_search", `{"query": "tx.height > 0", "order_by": "up"}`)
	ask("error: no such chunk", "genesis_chunked", `{"chunk": "1"}`)
	for name, query := range map[string]string{
		"by hash": fmt.Sprintf("tx.hash='%X'", transfer.Hash()), "by height": fmt.Sprintf("tx.height=%d", height),
		"by text": "transfer.recipient='" + Address("payee") + "'", "by part": "message.action CONTAINS 'Send'",
		"by both": "message.module='bank' AND tx.height >= 1", "by presence": "delegate.validator EXISTS",
		"by number": "delegate.new_shares > 4999999.5", "in vain": "transfer.recipient='nobody'",
	} {
		ask("search "+name, "tx_search", `{"query": %q, "order_by": "asc"}`, query)
	}
	ask("search blocks", "block_search", `{"query": "block.height >= 2 AND block.height < 4"}`)
	ask("search blocks by event", "block_search", `{"query": "mint.amount EXISTS AND block.height <= 3", "per_page": "1"}`)
	answers["by URL"] = get(fmt.Sprintf("%s/header?height=%d", node.RPC, height))
	answers["by POST with a query"] = post(fmt.Sprintf("%s/header?height=%d", node.RPC, height), "text/plain", "")
	form := url.Values{"query": {fmt.Sprintf(`"tx.height=%d"`, height)}}.Encode()
	answers["search by a form"] = post(node.RPC+"/tx_search", "application/x-www-form-urlencoded", form)
	return answers
}

func TestBothEnginesAnswerInTheSameShapes(t *testing.T) {
	sheaf := start(t)
	ours := interview(t, &sheaf.Network)
	sheaf.Stop()
	theirs := interview(t, &startComet(t, sheaf).Network)

	for _, name := range slices.Sorted(maps.Keys(theirs)) {
		our, their := ours[name], theirs[name]
		assert.Equal(t, strings.HasPrefix(name, "error"), their.at("error").value != nil, "%s: %v", name, their.at("error"))
		assert.Empty(t, onlyIn(their, our), "%s: only CometBFT has these", name)
		assert.Empty(t, onlyIn(our, their), "%s: only Sheaf has these", name)
		assert.Equal(t, their.at("error"), our.at("error"), name)
		assert.Equal(t, their.at("result.total_count"), our.at("result.total_count"), name)
	}
	// InitChain was given the same, so the first header and the genesis agree in all that an engine does not choose.
	for _, field := range []string{"time", "app_hash", "validators_hash", "consensus_hash", "last_commit_hash", "last_results_hash"} {
		path := "result.header." + field
		assert.Equal(t, theirs["header, first"].at(path), ours["header, first"].at(path), field)
	}
	assert.Equal(t, theirs["genesis"], ours["genesis"])
	t.Logf("compared %d answers", len(theirs))
}
