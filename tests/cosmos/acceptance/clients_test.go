package acceptance

import (
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	cryptocodec "github.com/cosmos/cosmos-sdk/crypto/codec"
	"github.com/cosmos/cosmos-sdk/types/tx"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	. "sheaf/tests/cosmos/harness"
)

func TestTheChainsOwnClientsWork(t *testing.T) {
	sheaf := start(t, quickVotes...)
	node, other, alice := sheaf.Nodes[0], sheaf.Nodes[2], sheaf.Accounts[0].Address

	t.Run("send and look up", func(t *testing.T) {
		payee := Address("cli")
		sent := transact(t, node, "bank", "send", "alice", payee, "7stake")
		other.AwaitHeight(sent.number("height"))
		require.Equal(t, "7", cli(other, "query", "bank", "balances", payee).text("balances.0.amount"))
		require.Equal(t, sent.text("height"), cli(other, "query", "tx", sent.text("txhash")).text("height"))
		require.Equal(t, sent.text("txhash"), cli(other, "query", "tx", "--type=acc_seq", alice+"/0").text("txhash"))
		found := cli(other, "query", "txs", "--query", fmt.Sprintf("transfer.recipient='%s' AND tx.height>0", payee))
		require.Equal(t, []string{"1", sent.text("txhash")}, []string{found.text("total_count"), found.text("txs.0.txhash")})
		require.Equal(t, sent.text("height"), cli(other, "query", "block", "--type=height", sent.text("height")).text("header.height"))
		require.Equal(t, "2", cli(other, "query", "blocks", "--query", "block.height <= 2").text("total_count"))
	})

	t.Run("delegate and withdraw rewards", func(t *testing.T) {
		validator := keyAddress(other, "val")
		delegated := transact(t, node, "staking", "delegate", validator, "50000000stake", "--from", "alice")
		node.AwaitHeight(delegated.number("height") + 4)
		before := node.Balance(alice)
		transact(t, node, "distribution", "withdraw-rewards", validator, "--from", "alice")
		require.Greater(t, node.Balance(alice), before)
		require.EqualValues(t, 150, Must(node.Client.Validators(ctx, nil, nil, nil)).Validators[0].VotingPower)
	})

	t.Run("pass a proposal that limits gas", func(t *testing.T) {
		pass(t, sheaf, map[string]any{
			"@type":     "/cosmos.consensus.v1.MsgUpdateParams",
			"block":     map[string]any{"max_bytes": "2000000", "max_gas": fmt.Sprint(5 * TransferGas)},
			"evidence":  map[string]any{"max_age_num_blocks": "1000", "max_age_duration": "3600s", "max_bytes": "1000"},
			"validator": map[string]any{"pub_key_types": []string{"ed25519"}},
		})
		node.AwaitHeight(node.Height() + 1)
		require.EqualValues(t, 5*TransferGas, Must(node.Client.ConsensusParams(ctx, nil)).ConsensusParams.Block.MaxGas)
		requireOverflowWaits(t, sheaf, 5)
	})

	t.Run("gRPC", func(t *testing.T) {
		registry := codectypes.NewInterfaceRegistry()
		cryptocodec.RegisterInterfaces(registry)
		banktypes.RegisterInterfaces(registry)
		tx.RegisterInterfaces(registry)
		connection := Must(grpc.NewClient(node.GRPC, grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithDefaultCallOptions(grpc.ForceCodec(codec.NewProtoCodec(registry).GRPCCodec()))))
		defer connection.Close()
		transfer, service := sheaf.Wallet(1).Transfer(Address("grpc"), 0), tx.NewServiceClient(connection)
		require.Positive(t, Must(service.Simulate(ctx, &tx.SimulateRequest{TxBytes: transfer})).GasInfo.GasUsed)
		request := &tx.BroadcastTxRequest{TxBytes: transfer, Mode: tx.BroadcastMode_BROADCAST_MODE_SYNC}
		sent := Must(service.BroadcastTx(ctx, request)).TxResponse
		require.Zero(t, sent.Code, sent.RawLog)
		// The SDK makes this code from the words of CometBFT's error.
		require.EqualValues(t, 19, Must(service.BroadcastTx(ctx, request)).TxResponse.Code)
		height := awaitSuccess(t, node, transfer)
		require.Equal(t, height, Must(service.GetTx(ctx, &tx.GetTxRequest{Hash: sent.TxHash})).TxResponse.Height)
		require.Len(t, Must(service.GetBlockWithTxs(ctx, &tx.GetBlockWithTxsRequest{Height: height})).Txs, 1)
		chain := cmtservice.NewServiceClient(connection)
		require.Equal(t, sheaf.ChainID, Must(chain.GetNodeInfo(ctx, &cmtservice.GetNodeInfoRequest{})).DefaultNodeInfo.Network)
		require.Len(t, Must(chain.GetLatestValidatorSet(ctx, &cmtservice.GetLatestValidatorSetRequest{})).Validators, 4)
	})

	t.Run("REST", func(t *testing.T) {
		transfer := sheaf.Wallet(1).Transfer(Address("rest"), 0)
		body := fmt.Sprintf(`{"tx_bytes": %q, "mode": "BROADCAST_MODE_SYNC"}`, base64.StdEncoding.EncodeToString(transfer))
		Check(Must(http.Post(node.REST+"/cosmos/tx/v1beta1/txs", "application/json", strings.NewReader(body))).Body.Close())
		height := awaitSuccess(t, node, transfer)
		require.Equal(t, height, get(fmt.Sprintf("%s/cosmos/tx/v1beta1/txs/%X", node.REST, transfer.Hash())).number("tx_response.height"))
		require.Equal(t, "1", get(fmt.Sprintf("%s/cosmos/tx/v1beta1/txs?query=tx.height=%d", node.REST, height)).text("total"))
		require.Equal(t, "1", get(node.REST+"/cosmos/bank/v1beta1/balances/"+Address("rest")).text("balances.0.amount"))
		require.GreaterOrEqual(t, get(node.REST+"/cosmos/base/tendermint/v1beta1/blocks/latest").number("block.header.height"), height)
	})

	t.Run("CosmJS", func(t *testing.T) {
		limited, cancel := context.WithTimeout(ctx, Patience)
		defer cancel()
		script := exec.CommandContext(limited, "node", os.Getenv("COSMJS_WALLET"), node.RPC, sheaf.Accounts[1].Mnemonic, Address("cosmjs"))
		output, err := script.CombinedOutput()
		require.NoError(t, err, string(output))
		require.EqualValues(t, 2*5, node.Balance(Address("cosmjs")))
	})

	t.Run("heights keep time and have true headers", func(t *testing.T) {
		requireAgreement(t, sheaf.Nodes)
		requireTrueBlocks(t, node)
		// No two heights share an interval of ledger time, however many slots there were.
		var before time.Time
		for height := int64(2); height <= node.Height(); height++ {
			tick := Must(node.Client.Header(ctx, &height)).Header.Time.Truncate(400 * time.Millisecond)
			require.True(t, tick.After(before))
			before = tick
		}
	})
}
