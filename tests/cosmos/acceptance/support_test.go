// Package acceptance uses a Cosmos SDK chain on Sheaf as its users would, with their own clients.
package acceptance

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	. "sheaf/tests/cosmos/harness"
)

var ctx = context.Background()

// start makes four validators with quick heights. A test that fails shows the end of each log.
func start(t *testing.T, options ...string) *Sheaf {
	dir := t.TempDir()
	OnFailure = t.Fail
	t.Cleanup(func() {
		_, _ = Try("localnet", "down", "--dir", dir)
		showLogsOnFailure(t, dir)
	})
	return StartSheaf(dir, append([]string{"--height-interval", "400ms"}, options...)...)
}

func showLogsOnFailure(t *testing.T, dir string) {
	for _, path := range Must(filepath.Glob(filepath.Join(dir, "*", "*.log"))) {
		if lines := strings.Split(string(Must(os.ReadFile(path))), "\n"); t.Failed() {
			t.Logf("%s ends:\n%s", path, strings.Join(lines[max(0, len(lines)-8):], "\n"))
		}
	}
}

// document is any JSON.
type document struct{ value any }

func parse(text string) (parsed document) {
	Check(json.Unmarshal([]byte(text), &parsed.value))
	return parsed
}

// at follows a path of keys and indexes with dots between them. What is missing is nil.
func (d document) at(path string) document {
	for _, step := range strings.Split(path, ".") {
		list, _ := d.value.([]any)
		if index, err := strconv.Atoi(step); err == nil && index < len(list) {
			d.value = list[index]
		} else {
			object, _ := d.value.(map[string]any)
			d.value = object[step]
		}
	}
	return d
}

func (d document) text(path string) string {
	text, _ := d.at(path).value.(string)
	return text
}

func (d document) number(path string) int64 {
	return Must(strconv.ParseInt(d.text(path), 10, 64))
}

func get(url string) document {
	response := Must(http.Get(url))
	defer response.Body.Close()
	return parse(string(Must(io.ReadAll(response.Body))))
}

// cli runs the chain's own binary with a node's keys, against that node.
func cli(node *Node, arguments ...string) document {
	return parse(Must(Try("simd", append(arguments, "--home", node.AppHome, "--node", node.RPC, "--output", "json")...)))
}

// transact sends a transaction from the command line, waits for it there too, and expects it to succeed.
func transact(t *testing.T, node *Node, arguments ...string) document {
	t.Helper()
	sent := cli(node, slices.Concat([]string{"tx"}, arguments, []string{"--yes", "--gas=auto", "--gas-adjustment=1.6"})...)
	require.EqualValues(t, 0, sent.at("code").value, sent.text("raw_log"))
	result := cli(node, "query", "wait-tx", sent.text("txhash"), "--timeout", Patience.String())
	require.EqualValues(t, 0, result.at("code").value, result.text("raw_log"))
	return result
}

func keyAddress(node *Node, kind string) string {
	return strings.TrimSpace(Must(Try("simd", "keys", "show", "validator", "--address", "--bech", kind, "--home", node.AppHome)))
}

func writeJSON(t *testing.T, value any) string {
	path := filepath.Join(t.TempDir(), "document.json")
	Check(os.WriteFile(path, Must(json.Marshal(value)), 0o644))
	return path
}

// pass has the validators vote a message through. Its cluster needs quickVotes.
func pass(t *testing.T, sheaf *Sheaf, message map[string]any) {
	t.Helper()
	first := sheaf.Nodes[0]
	// The first validator alone has a quorum of the votes.
	transact(t, first, "staking", "delegate", keyAddress(first, "val"), "400000000stake", "--from", "validator")
	message["authority"] = cli(first, "query", "auth", "module-account", "gov").text("account.value.address")
	proposal := map[string]any{"messages": []any{message}, "deposit": "10000000stake", "title": "A", "summary": "B"}
	transact(t, first, "gov", "submit-proposal", writeJSON(t, proposal), "--from", "alice")
	transact(t, first, "gov", "vote", "1", "yes", "--from", "validator")
	status := func() string { return get(first.REST + "/cosmos/gov/v1/proposals/1").text("proposal.status") }
	Eventually("the vote to end", func() bool { return status() != "PROPOSAL_STATUS_VOTING_PERIOD" })
	require.Equal(t, "PROPOSAL_STATUS_PASSED", status())
}

var quickVotes = []string{
	"--cosmos-set", "app_state.gov.params.voting_period=8s", "--cosmos-set", "app_state.gov.params.expedited_voting_period=4s",
}

// submit expects CheckTx to accept a transaction at the first try.
func submit(t *testing.T, node *Node, transaction cmttypes.Tx) {
	t.Helper()
	answer := Must(node.Client.BroadcastTxSync(ctx, transaction))
	require.Zero(t, answer.Code, answer.Log)
}

// awaitSuccess returns the height at which a transaction ran.
func awaitSuccess(t *testing.T, node *Node, transaction cmttypes.Tx) int64 {
	t.Helper()
	Eventually("a transaction to run", func() bool {
		_, err := node.Client.Tx(ctx, transaction.Hash(), false)
		return err == nil
	})
	found := Must(node.Client.Tx(ctx, transaction.Hash(), false))
	require.Zero(t, found.TxResult.Code, found.TxResult.Log)
	return found.Height
}

// requireAgreement waits until all nodes have a block from the future, and expects it to be the same.
func requireAgreement(t *testing.T, nodes []*Node) {
	t.Helper()
	height := nodes[0].Height() + 2
	for _, node := range nodes {
		node.AwaitHeight(height)
		require.Equal(t, Must(nodes[0].Client.Block(ctx, &height)).BlockID, Must(node.Client.Block(ctx, &height)).BlockID)
	}
}

// requireTrueBlocks has CometBFT's own code check each hash of each block that a node has.
func requireTrueBlocks(t *testing.T, node *Node) {
	t.Helper()
	status := Must(node.Client.Status(ctx)).SyncInfo
	var before *cmttypes.Block
	var idBefore cmttypes.BlockID
	for height := status.EarliestBlockHeight; height <= status.LatestBlockHeight; height++ {
		answer := Must(node.Client.Block(ctx, &height))
		block := answer.Block
		require.NoError(t, block.ValidateBasic())
		parts := Must(block.MakePartSet(cmttypes.BlockPartSizeBytes)).Header()
		require.Equal(t, cmttypes.BlockID{Hash: block.Hash(), PartSetHeader: parts}, answer.BlockID)
		validators := cmttypes.NewValidatorSet(Must(node.Client.Validators(ctx, &height, nil, nil)).Validators)
		require.EqualValues(t, validators.Hash(), block.ValidatorsHash)
		require.True(t, validators.HasAddress(block.ProposerAddress))
		require.EqualValues(t, Must(node.Client.ConsensusParams(ctx, &height)).ConsensusParams.Hash(), block.ConsensusHash)
		if before != nil {
			results := Must(node.Client.BlockResults(ctx, &before.Height))
			require.EqualValues(t, cmttypes.NewResults(results.TxsResults).Hash(), block.LastResultsHash)
			require.EqualValues(t, results.AppHash, block.AppHash)
			require.Equal(t, idBefore, block.LastBlockID)
			require.Equal(t, before.NextValidatorsHash, block.ValidatorsHash)
			require.True(t, block.Time.After(before.Time))
		}
		before, idBefore = block, answer.BlockID
	}
	require.NotNil(t, before)
}
