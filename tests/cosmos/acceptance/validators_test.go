package acceptance

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "sheaf/tests/cosmos/harness"
)

var quickSlashing = []string{
	"--set", "epoch_duration=4s",
	"--cosmos-set", "app_state.slashing.params.signed_blocks_window=20",
	"--cosmos-set", "app_state.slashing.params.downtime_jail_duration=60s",
}

// stakes returns the validators of Sheaf's own consensus.
func stakes(node *Node) map[string]float64 {
	found := map[string]float64{}
	for _, validator := range get(node.RPC + "/v1/validators").at("validators").value.([]any) {
		found[document{validator}.text("name")] = document{validator}.at("stake").value.(float64)
	}
	return found
}

// staking returns what the chain, as asked knows it, holds of a node's validator.
func staking(asked, of *Node) func() document {
	url := asked.REST + "/cosmos/staking/v1beta1/validators/" + keyAddress(of, "val")
	return func() document { return get(url).at("validator") }
}

func slashingReasons(node *Node) (reasons []string) {
	for _, block := range Must(node.Client.BlockSearch(ctx, "slash.reason EXISTS", nil, nil, "asc")).Blocks {
		for _, event := range Must(node.Client.BlockResults(ctx, &block.Block.Height)).FinalizeBlockEvents {
			for _, attribute := range event.Attributes {
				if event.Type == "slash" && attribute.Key == "reason" {
					reasons = append(reasons, attribute.Value)
				}
			}
		}
	}
	return reasons
}

func TestAValidatorJoinsIsJailedForDowntimeAndComesBack(t *testing.T) {
	sheaf := start(t, quickSlashing...)
	sheaf.Localnet("add")
	first, newcomer := sheaf.Nodes[0], sheaf.Nodes[4]
	newcomer.AwaitHeight(transact(t, first, "bank", "send", "alice", keyAddress(newcomer, "acc"), "90000000stake").number("height"))
	transact(t, newcomer, "staking", "create-validator", "--from", "validator", writeJSON(t, map[string]any{
		"pubkey": parse(Must(Try("simd", "comet", "show-validator", "--home", newcomer.AppHome))).value,
		"amount": "80000000stake", "moniker": "newcomer", "min-self-delegation": "1",
		"commission-rate": "0.1", "commission-max-rate": "0.2", "commission-max-change-rate": "0.01",
	}))
	Eventually("the newcomer's lane", func() bool { return stakes(first)["node4"] == 80 })
	state := staking(first, newcomer)
	first.AwaitHeight(first.Height() + 25)
	require.Equal(t, false, state().at("jailed").value)

	sheaf.Localnet("stop", "node4", "--kill")
	Eventually("the jailing", func() bool { return state().at("jailed").value == true })
	require.Equal(t, "79200000", state().text("tokens"))
	Eventually("its lane to go", func() bool { return len(stakes(first)) == 4 })

	sheaf.Localnet("start", "node4")
	// The SDK allows no shorter sentence than a minute.
	jailed := Must(first.Client.BlockSearch(ctx, "slash.reason EXISTS", nil, nil, "asc")).Blocks[0].Block.Time
	Eventually("the sentence to end", func() bool {
		return Must(newcomer.Client.Status(ctx)).SyncInfo.LatestBlockTime.After(jailed.Add(time.Minute))
	})
	transact(t, newcomer, "slashing", "unjail", "--from", "validator")
	Eventually("its lane to come back", func() bool { return stakes(first)["node4"] == 79 })
	requireAgreement(t, sheaf.Nodes)
	require.Equal(t, []string{"missing_signature"}, slashingReasons(first))
	requireTrueBlocks(t, first)
}

func TestAnEquivocatorIsSlashedAndASlowValidatorIsNot(t *testing.T) {
	sheaf := start(t, slices.Concat(quickSlashing, []string{"--byzantine", "node3=equivocate", "--slow", "node2=100ms"})...)
	first := sheaf.Nodes[0]
	state := staking(first, sheaf.Nodes[3])
	Eventually("the slashing", func() bool { return state().at("jailed").value == true })
	require.Equal(t, "95000000", state().text("tokens"))
	require.Equal(t, "1", get(first.REST+"/cosmos/evidence/v1beta1/evidence").text("pagination.total"))
	Eventually("its lane to go", func() bool { return len(stakes(first)) == 3 })
	first.AwaitHeight(45)
	requireAgreement(t, sheaf.Nodes[:3])
	require.Equal(t, []string{"double_sign"}, slashingReasons(first))
}
