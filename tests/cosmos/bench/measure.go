package main

import (
	"context"
	"fmt"
	"math/rand"
	"slices"
	"strings"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"

	"sheaf/tests/cosmos/harness"
)

const (
	clientsPerNode = 4
	retryPause     = 100 * time.Millisecond
	// Either engine takes a few blocks to settle after a fault.
	warmUp = 5 * time.Second
)

type result struct {
	// figure orders the runs: transfers a second, or the mean latency in milliseconds.
	figure   int
	text     string
	interval time.Duration
}

// sign returns a transfer from each wallet to an account that does not exist yet. So none depends on another.
func sign(senders []*harness.Wallet) (signed []cmttypes.Tx) {
	for number, sender := range senders {
		signed = append(signed, sender.Transfer(harness.Address("payee", number), 0))
	}
	return signed
}

// measurePeak offers transfers as fast as they are taken, and stops the clock when every node has run them all.
func measurePeak(nodes []*harness.Node, signed []cmttypes.Tx) result {
	missing := map[cmttypes.TxKey]bool{}
	for _, transfer := range signed {
		missing[transfer.Key()] = true
	}
	first, began := nodes[0].Height(), time.Now()
	offerAll(nodes, signed)
	last, offeredAt := first, nodes[0].Height()
	for len(missing) > 0 {
		last++
		nodes[0].AwaitHeight(last)
		block := harness.Must(nodes[0].Client.Block(context.Background(), &last)).Block
		for _, transfer := range block.Txs {
			delete(missing, transfer.Key())
		}
		// CometBFT may accept a transaction and then find no room for it.
		if len(block.Txs) == 0 && last > offeredAt+1 {
			offerAll(nodes, slices.DeleteFunc(slices.Clone(signed), func(each cmttypes.Tx) bool { return !missing[each.Key()] }))
			offeredAt = nodes[0].Height()
		}
		if time.Since(began) > 5*harness.Patience {
			panic("some transfers never committed")
		}
	}
	for _, node := range nodes {
		harness.Eventually("the last block to run", func() bool {
			return harness.Must(node.Client.ABCIInfo(context.Background())).Response.LastBlockHeight >= last
		})
	}
	elapsed := time.Since(began)
	for number := range signed {
		if nodes[0].Balance(harness.Address("payee", number)) != 1 {
			panic(fmt.Sprintf("transfer %d failed", number))
		}
	}
	perSecond := int(float64(len(signed)) / elapsed.Seconds())
	return result{perSecond, fmt.Sprintf("%d a second", perSecond), (elapsed / time.Duration(last-first)).Round(time.Millisecond)}
}

func offerAll(nodes []*harness.Node, signed []cmttypes.Tx) {
	var group errgroup.Group
	clients := clientsPerNode * len(nodes)
	for client := range clients {
		node := nodes[client%len(nodes)]
		own := harness.NewNode(node.Name, node.RPC, node.AppHome)
		group.Go(func() (err error) {
			for number := client; number < len(signed) && err == nil; number += clients {
				err = offer(own, signed[number])
			}
			return err
		})
	}
	harness.Check(group.Wait())
}

// offer sends a transfer until the node takes it.
func offer(node *harness.Node, transfer cmttypes.Tx) error {
	for deadline := time.Now().Add(harness.Patience); ; time.Sleep(retryPause) {
		answer, err := node.Client.BroadcastTxSync(context.Background(), transfer)
		if err == nil && answer.Code == 0 || err != nil && strings.Contains(err.Error(), "already exists") {
			return nil
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%s refuses a transfer: %v, %v", node.Name, answer, err)
		}
	}
}

// measureLatency times broadcast_tx_commit from when each transfer was due, at random moments that no answer delays.
func measureLatency(nodes []*harness.Node, signed []cmttypes.Tx) result {
	random := rand.New(rand.NewSource(1))
	time.Sleep(warmUp)
	first, began := nodes[0].Height(), time.Now()
	latencies, due := make([]time.Duration, len(signed)), began
	var group errgroup.Group
	for number, transfer := range signed {
		due = due.Add(time.Duration(random.ExpFloat64() * float64(time.Second) / float64(*rate)))
		time.Sleep(time.Until(due))
		node, due := nodes[number%len(nodes)], due
		group.Go(func() error {
			for deadline := due.Add(harness.Patience); ; time.Sleep(time.Millisecond) {
				receipt, err := node.Client.BroadcastTxCommit(context.Background(), transfer)
				// CometBFT refuses all transactions while it checks its mempool again.
				if err != nil && strings.Contains(err.Error(), "rechecking") && time.Now().Before(deadline) {
					continue
				}
				if err != nil || receipt.CheckTx.Code != 0 || receipt.TxResult.Code != 0 {
					return fmt.Errorf("a transfer failed: %v, %v", receipt, err)
				}
				latencies[number] = time.Since(due)
				return nil
			}
		})
	}
	harness.Check(group.Wait())
	last := nodes[0].Height()
	timeOf := func(height int64) time.Time {
		return harness.Must(nodes[0].Client.Header(context.Background(), &height)).Header.Time
	}
	slices.Sort(latencies)
	var total time.Duration
	for _, latency := range latencies {
		total += latency
	}
	mean := (total / time.Duration(len(latencies))).Milliseconds()
	text := fmt.Sprintf("mean %d ms, median %d, p99 %d", mean,
		latencies[len(latencies)/2].Milliseconds(), latencies[len(latencies)*99/100].Milliseconds())
	return result{int(mean), text, (timeOf(last).Sub(timeOf(first)) / time.Duration(last-first)).Round(time.Millisecond)}
}
