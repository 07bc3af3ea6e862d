// Command bench measures one chain on Sheaf and on CometBFT: the same binary, genesis, signed transfers and interval.
package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"sheaf/tests/cosmos/harness"
)

var (
	interval       = flag.Duration("interval", time.Second, "the time between blocks")
	timeoutPropose = flag.Duration("timeout-propose", 0, "CometBFT's wait for a proposer (default: half the interval)")
	cometOverhead  = flag.Duration("comet-overhead", 60*time.Millisecond, "what CometBFT's interval exceeds timeout_commit by")
	slowness       = flag.Duration("slow", 300*time.Millisecond, "what the slow validator adds to all that it sends")
	duration       = flag.Duration("duration", 20*time.Second, "how long each latency is measured")
	rate           = flag.Int("rate", 50, "transfers a second while latency is measured")
	transfers      = flag.Int("transfers", 8000, "how many transfers the peak is measured with")
	rounds         = flag.Int("rounds", 3, "how often each is measured, with the engines taking turns")
	cases          = flag.String("cases", "peak,well,dead,slow", "what to measure")
)

// engine is a running chain. The last of its validators is the one that fails.
type engine struct {
	name     string
	network  *harness.Network
	killLast func()
}

func main() {
	flag.Parse()
	if *timeoutPropose == 0 {
		*timeoutPropose = *interval / 2
	}
	fmt.Println("| case | engine | result | blocks came every |\n|---|---|---|---|")
	for _, name := range strings.Split(*cases, ",") {
		results := map[string][]result{}
		for range *rounds {
			onBothEngines(name == "slow", func(running engine) {
				measured := measure(name, running)
				fmt.Fprintln(os.Stderr, name, running.name, measured.text, measured.interval)
				results[running.name] = append(results[running.name], measured)
			})
		}
		for _, engine := range []string{"Sheaf", "CometBFT"} {
			runs := results[engine]
			slices.SortFunc(runs, func(one, other result) int { return one.figure - other.figure })
			median := runs[len(runs)/2]
			fmt.Printf("| %s | %s | %s (runs %d to %d) | %v |\n",
				name, engine, median.text, runs[0].figure, runs[len(runs)-1].figure, median.interval)
		}
	}
}

func measure(name string, running engine) result {
	count := int(duration.Seconds()) * *rate
	if name == "peak" {
		count = *transfers
	}
	signed, nodes := sign(running.network.FundWallets(count)), running.network.Nodes
	switch name {
	case "peak":
		return measurePeak(nodes, signed)
	case "dead":
		running.killLast()
	case "well", "slow":
	default:
		panic("there is no case " + name)
	}
	// Clients use the sound validators, in every case alike.
	return measureLatency(nodes[:len(nodes)-1], signed)
}

func onBothEngines(isLastSlow bool, work func(engine)) {
	dir := harness.Must(os.MkdirTemp("", "cosmos-bench"))
	defer os.RemoveAll(dir)
	options := []string{"--height-interval", interval.String(), "--set", "epoch_duration=10m"}
	cometOptions := harness.CometOptions{TimeoutCommit: *interval - *cometOverhead, TimeoutPropose: *timeoutPropose}
	if isLastSlow {
		options, cometOptions.LastNodeDelay = append(options, "--slow", "node3="+slowness.String()), *slowness
	}
	sheaf := harness.StartSheaf(filepath.Join(dir, "sheaf"), options...)
	defer sheaf.Stop()
	work(engine{"Sheaf", &sheaf.Network, func() { sheaf.Localnet("stop", "node3", "--kill") }})
	sheaf.Stop()

	comet := harness.StartComet(filepath.Join(dir, "comet"), &sheaf.Network, cometOptions)
	defer comet.Stop()
	for _, node := range comet.Nodes {
		node.AwaitHeight(3)
	}
	work(engine{"CometBFT", &comet.Network, func() { comet.Processes[3].End(syscall.SIGKILL) }})
}
