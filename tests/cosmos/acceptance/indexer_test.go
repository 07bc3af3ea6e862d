package acceptance

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	. "sheaf/tests/cosmos/harness"
)

// A transaction is in the log well before a height runs it, and a follower must not be handed it without its result.
func TestAStreamWithResultsWaitsForEachHeight(t *testing.T) {
	sheaf := start(t)
	node, wallet := sheaf.Nodes[0], sheaf.Wallet(0)
	client := http.Client{Timeout: Patience}
	stream := Must(client.Get(node.RPC + "/v1/stream?results=true"))
	defer stream.Body.Close()
	lines := bufio.NewScanner(stream.Body)

	var sent []cmttypes.Tx
	for number := range 6 {
		sent = append(sent, wallet.Transfer(Address("payee"), 0))
		submit(t, node, sent[number])
		for !strings.HasPrefix(lines.Text(), "data: ") {
			require.True(t, lines.Scan(), lines.Err())
		}
		entry := parse(strings.TrimPrefix(lines.Text(), "data: "))
		require.True(t, lines.Scan(), lines.Err())
		require.Equal(t, fmt.Sprintf("%x", sent[number].Hash()), entry.text("hash"))
		require.EqualValues(t, Must(node.Client.Tx(ctx, sent[number].Hash(), false)).TxResult.GasUsed, entry.at("result.gas_used").value)
	}
	require.Len(t, get(node.RPC+"/v1/log?results=true").at("entries").value, len(sent))
}
