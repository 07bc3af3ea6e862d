package acceptance

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	. "sheaf/tests/cosmos/harness"
)

func problem(node *Node) string {
	return get(node.RPC + "/v1/status").text("problem.message")
}

// killInMidBlock freezes a process until it is caught between FinalizeBlock and the answer to Commit.
func killInMidBlock(sheaf *Sheaf, name string, pid int) {
	isInBlock := func() bool {
		return strings.Contains(string(Must(os.ReadFile(filepath.Join(sheaf.Dir, name, "abci.pending")))), "block:")
	}
	for deadline := time.Now().Add(Patience); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if isInBlock() {
			Check(syscall.Kill(pid, syscall.SIGSTOP))
			if isInBlock() {
				Check(syscall.Kill(pid, syscall.SIGKILL))
				return
			}
			Check(syscall.Kill(pid, syscall.SIGCONT))
		}
	}
	panic("no block came")
}

func TestEachProcessIsKilledInMidBlock(t *testing.T) {
	sheaf := start(t, "--set", "epoch_duration=5s")
	wallet, count := sheaf.Wallet(0), 0
	for number, victim := range sheaf.Nodes {
		for _, service := range []string{victim.Name, victim.Name + "-app"} {
			sound := sheaf.Nodes[(number+1)%len(sheaf.Nodes)]
			pid, appPid := sheaf.Pids(number)
			if service != victim.Name {
				pid = appPid
			}
			var last cmttypes.Tx
			for range 40 {
				last, count = wallet.Transfer(Address("payee"), 0), count+1
				submit(t, sound, last)
			}
			killInMidBlock(sheaf, victim.Name, pid)
			// The others go on without it.
			sound.AwaitHeight(awaitSuccess(t, sound, last) + 1)
			sheaf.Localnet("start", service)
			requireAgreement(t, sheaf.Nodes)
		}
	}
	for _, node := range sheaf.Nodes {
		require.EqualValues(t, count, node.Balance(Address("payee")))
	}
	requireTrueBlocks(t, sheaf.Nodes[3])

	t.Run("an application that is reset or rolled back is replayed", func(t *testing.T) {
		for _, name := range []string{"node1", "node1-app", "node2-app"} {
			sheaf.Localnet("stop", name)
		}
		Check(os.RemoveAll(filepath.Join(sheaf.Nodes[2].AppHome, "data")))
		sheaf.Localnet("start", "node2-app")
		home := filepath.Join(sheaf.Dir, "node1")
		Check(os.RemoveAll(filepath.Join(sheaf.Nodes[1].AppHome, "data")))
		sheaf.Localnet("start", "node1-app")
		Must(Try("sheaf", "db", "rollback", "--home", home))
		Must(Try("sheaf", "db", "check", "--home", home))
		sheaf.Localnet("start", "node1")
		requireAgreement(t, sheaf.Nodes)
		found := Must(sheaf.Nodes[1].Client.TxSearch(ctx, "transfer.recipient='"+Address("payee")+"'", false, nil, nil, ""))
		require.Equal(t, count, found.TotalCount)
	})
}

func TestAFifthNodeJoinsByStateSyncOnceTheOthersHavePruned(t *testing.T) {
	sheaf := start(t, "--set", "epoch_duration=4s", "--set", "retain_epochs=1",
		"--cosmos-set", "consensus.params.evidence.max_age_num_blocks=5", "--cosmos-set", "consensus.params.block.max_gas=300000",
		"--cosmos-arg=--state-sync.snapshot-interval=15", "--cosmos-arg=--min-retain-blocks=5")
	first, wallet := sheaf.Nodes[0], sheaf.Wallet(0)
	early := wallet.Transfer(Address("payee"), 0)
	submit(t, first, early)
	height := awaitSuccess(t, first, early)
	Eventually("pruning", func() bool { return Must(first.Client.Status(ctx)).SyncInfo.EarliestBlockHeight > height })
	_, err := first.Client.Block(ctx, &height)
	require.ErrorContains(t, err, "is not available, lowest height is")
	require.Zero(t, Must(first.Client.TxSearch(ctx, "transfer.recipient='"+Address("payee")+"'", false, nil, nil, "")).TotalCount)

	// Two lanes overfill every height, so the snapshot has transactions that wait.
	wallets, last := []*Wallet{wallet, sheaf.Wallet(1)}, make([]cmttypes.Tx, 2)
	for number := range 100 {
		last[number%2] = wallets[number%2].Transfer(Address("payee"), 0)
		submit(t, sheaf.Nodes[number%2], last[number%2])
	}
	first.AwaitHeight(first.Height() + 15)
	sheaf.Localnet("add", "--observer", "--set", "abci.state_sync=true", "--ready-timeout", Patience.String())
	newcomer := sheaf.Nodes[4]
	newcomer.AwaitHeight(max(awaitSuccess(t, first, last[0]), awaitSuccess(t, first, last[1])))
	require.Contains(t, string(Must(os.ReadFile(filepath.Join(sheaf.Dir, "node4", "node.log")))), "restored a snapshot")
	require.EqualValues(t, 101, newcomer.Balance(Address("payee")))

	sheaf.Localnet("stop", "node4")
	sheaf.Localnet("start", "node4")
	requireAgreement(t, sheaf.Nodes)
	through := wallet.Transfer(Address("payee"), 0)
	submit(t, newcomer, through)
	awaitSuccess(t, newcomer, through)
}

func TestAnUpgradeHeightHaltsAndResumes(t *testing.T) {
	sheaf := start(t, quickVotes...)
	first := sheaf.Nodes[0]
	height := first.Height() + 60
	pass(t, sheaf, map[string]any{
		"@type": "/cosmos.upgrade.v1beta1.MsgSoftwareUpgrade",
		"plan":  map[string]any{"name": "v2", "height": fmt.Sprint(height)},
	})
	for _, node := range sheaf.Nodes {
		Eventually("the halt", func() bool { return strings.Contains(problem(node), fmt.Sprintf("block %d uncommitted", height)) })
		require.Contains(t, string(Must(os.ReadFile(filepath.Join(sheaf.Dir, node.Name, "app.log")))), `UPGRADE "v2" NEEDED`)
		require.Equal(t, height-1, node.Height())
	}

	t.Setenv("SIMD_KNOWS_UPGRADE", "v2")
	for _, node := range slices.Backward(sheaf.Nodes) {
		sheaf.Localnet("stop", node.Name+"-app")
		sheaf.Localnet("start", node.Name+"-app")
	}
	requireAgreement(t, sheaf.Nodes)
	require.Equal(t, height, cli(first, "query", "upgrade", "applied", "v2").number("height"))
	transact(t, first, "bank", "send", "alice", Address("payee"), "1stake")
}
