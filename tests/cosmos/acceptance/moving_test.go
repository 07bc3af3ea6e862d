package acceptance

import (
	"bytes"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "sheaf/tests/cosmos/harness"
)

func startComet(t *testing.T, model *Sheaf) *Comet {
	dir := t.TempDir()
	comet := StartComet(dir, &model.Network, CometOptions{TimeoutCommit: 400 * time.Millisecond, TimeoutPropose: time.Second})
	t.Cleanup(func() {
		comet.Stop()
		showLogsOnFailure(t, dir)
	})
	for _, node := range comet.Nodes {
		node.AwaitHeight(2)
	}
	return comet
}

// This follows docs/cosmos.md, "Moving a chain".
func TestAChainThatIsExportedFromCometBFTGoesOn(t *testing.T) {
	model := start(t)
	model.Stop()
	comet := startComet(t, model)
	transact(t, comet.Nodes[0], "bank", "send", "alice", Address("payee"), "5stake")
	comet.Stop()

	dir := t.TempDir()
	t.Cleanup(func() { showLogsOnFailure(t, dir) })
	exported, genesis := filepath.Join(dir, "exported.json"), filepath.Join(dir, "genesis.json")
	Must(Try("simd", "export", "--home", comet.Nodes[0].AppHome, "--output-document", exported))
	document := Must(os.ReadFile(exported))
	initialHeight := int64(parse(string(document)).at("initial_height").value.(float64))
	require.Greater(t, initialHeight, int64(2))

	var nodes []*Node
	build := []string{"genesis", "build", "--comet-genesis", exported, "--height-interval", "400ms", "--out", genesis}
	for _, old := range comet.Nodes {
		home, api, abci := filepath.Join(dir, old.Name), FreeAddress(), "tcp://"+FreeAddress()
		node := NewNode(old.Name, "http://"+api, filepath.Join(home, "app"))
		CopyFounding(old.AppHome, node.AppHome)
		Check(os.WriteFile(filepath.Join(node.AppHome, "config", "genesis.json"), document, 0o644))
		Must(Try("sheaf", "init", "--home", home, "--api-listen", api, "--p2p-listen", FreeAddress(), "--set", "app=abci:"+abci,
			"--priv-validator-key", filepath.Join(old.AppHome, "config", "priv_validator_key.json")))
		app := Spawn(home, "simd", "start", "--with-comet=false", "--address", abci, "--home", node.AppHome,
			"--grpc.address", FreeAddress(), "--rpc.laddr", "tcp://"+api, "--minimum-gas-prices=0stake")
		t.Cleanup(func() { app.End(syscall.SIGKILL) })
		nodes, build = append(nodes, node), append(build, filepath.Join(home, "validator.json"))
	}
	_, err := Try("sheaf", build[:len(build)-2]...)
	require.ErrorContains(t, err, "hold 200 of its 400 power")
	Must(Try("sheaf", build...))

	for _, node := range nodes {
		home := filepath.Dir(node.AppHome)
		Check(os.WriteFile(filepath.Join(home, "genesis.json"), Must(os.ReadFile(genesis)), 0o644))
		altered := bytes.Replace(document, []byte(Address("payee")), []byte(Address("thief")), -1)
		require.NotEqual(t, document, altered)
		Check(os.WriteFile(filepath.Join(home, "comet_genesis.json"), altered, 0o644))
		_, err := Try("sheaf", "run", "--home", home)
		require.ErrorContains(t, err, "its `app_state` is not the one")
		Check(os.WriteFile(filepath.Join(home, "comet_genesis.json"), document, 0o644))
		process := Spawn(home, "sheaf", "run", "--home", home)
		t.Cleanup(func() { process.End(syscall.SIGKILL) })
	}
	nodes[0].AwaitHeight(initialHeight)
	require.Equal(t, initialHeight, Must(nodes[0].Client.Status(ctx)).SyncInfo.EarliestBlockHeight)
	transact(t, nodes[0], "bank", "send", "alice", Address("payee"), "2stake")
	requireAgreement(t, nodes)
	require.EqualValues(t, 7, nodes[3].Balance(Address("payee")))
	requireTrueBlocks(t, nodes[1])
}
