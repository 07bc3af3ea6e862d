package acceptance

import (
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	. "sheaf/tests/cosmos/harness"
)

func TestAThousandTransfersFromOneAccountGoThroughAnObserver(t *testing.T) {
	sheaf := start(t)
	sheaf.Localnet("add", "--observer")
	observer, wallet := sheaf.Nodes[4], sheaf.Wallet(0)
	// Blocks this full reach a subscriber in many frames.
	Check(observer.Client.Start())
	defer func() { Check(observer.Client.Stop()) }()
	blocks := Must(observer.Client.Subscribe(ctx, "", "tm.event = 'NewBlock'", 1000))
	var last cmttypes.Tx
	first := observer.Height()
	for number := range 1000 {
		// Several Commits must come in between, as each resets what the application checks against.
		if number%250 == 249 {
			observer.AwaitHeight(observer.Height() + 1)
		}
		last = wallet.Transfer(Address("payee"), 0)
		submit(t, observer, last)
	}
	require.Greater(t, awaitSuccess(t, observer, last), first+3)
	require.EqualValues(t, 1000, observer.Balance(Address("payee")))
	require.Zero(t, Must(observer.Client.NumUnconfirmedTxs(ctx)).Total)
	heard := 0
	Eventually("the subscriber to hear of them all", func() bool {
		for len(blocks) > 0 {
			heard += len((<-blocks).Data.(cmttypes.EventDataNewBlock).ResultFinalizeBlock.TxResults)
		}
		return heard == 1000
	})
}

// requireOverflowWaits gives each node several blocks' worth at once, on a chain whose blocks hold perBlock transfers.
func requireOverflowWaits(t *testing.T, sheaf *Sheaf, perBlock int) {
	wallets, sent := sheaf.FundWallets(len(sheaf.Nodes)), []cmttypes.Tx{}
	for range 3 * perBlock {
		for number, wallet := range wallets {
			sent = append(sent, wallet.Transfer(Address("overflow"), 0))
			submit(t, sheaf.Nodes[number], sent[len(sent)-1])
		}
	}
	counts, fullest := map[int64]int{}, 0
	for _, transfer := range sent {
		height := awaitSuccess(t, sheaf.Nodes[0], transfer)
		counts[height]++
		fullest = max(fullest, counts[height])
	}
	require.Equal(t, perBlock, fullest)
}

func TestNoBlockExceedsMaxBytes(t *testing.T) {
	sheaf := start(t, "--cosmos-set", "consensus.params.block.max_bytes=3000", "--cosmos-set", "consensus.params.evidence.max_bytes=0")
	requireOverflowWaits(t, sheaf, 6)
	node := sheaf.Nodes[0]
	for _, meta := range Must(node.Client.BlockchainInfo(ctx, 0, 0)).BlockMetas {
		require.LessOrEqual(t, meta.BlockSize, 3000)
	}
	_, err := node.Client.BroadcastTxSync(ctx, make([]byte, 3000))
	require.ErrorContains(t, err, "Tx too large")
}

func TestPrepareProposalLetsAHigherFeeGoFirst(t *testing.T) {
	t.Setenv("SIMD_PRIORITY_MEMPOOL", "1")
	sheaf := start(t, "--set", "abci.prepare_proposal=true", "--cosmos-set", "consensus.params.block.max_gas=450000")
	node, wallets := sheaf.Nodes[1], sheaf.FundWallets(2)
	var cheap []cmttypes.Tx
	for range 60 {
		cheap = append(cheap, wallets[0].Transfer(Address("cheap"), 0))
		submit(t, node, cheap[len(cheap)-1])
	}
	dear := wallets[1].Transfer(Address("dear"), 5*TransferGas)
	submit(t, node, dear)
	require.Less(t, awaitSuccess(t, node, dear), awaitSuccess(t, node, cheap[len(cheap)-4]))
	awaitSuccess(t, node, cheap[len(cheap)-1])
	require.EqualValues(t, len(cheap), node.Balance(Address("cheap")))
}

func TestAnIdleChainStandsStillIfItIsToldTo(t *testing.T) {
	sheaf := start(t, "--no-empty-heights")
	node := sheaf.Nodes[0]
	awaitSlots := func(count float64) {
		slot := func() float64 { return get(node.RPC + "/v1/status").at("slot").value.(float64) }
		target := slot() + count
		Eventually("idle slots", func() bool { return slot() >= target })
	}
	awaitSlots(20)
	require.EqualValues(t, 1, node.Height())
	receipt := Must(node.Client.BroadcastTxCommit(ctx, sheaf.Wallet(0).Transfer(Address("payee"), 0)))
	require.Equal(t, []int64{2, 0}, []int64{receipt.Height, int64(receipt.TxResult.Code)})
	// One more height shows the hash that the transfer led to.
	node.AwaitHeight(3)
	awaitSlots(40)
	require.EqualValues(t, 3, node.Height())
}
