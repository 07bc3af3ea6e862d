package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/cometbft/cometbft/p2p"
)

// Comet is a chain on the CometBFT that is built into its binary.
type Comet struct {
	Network
	Processes []*Process
	links     []*slowLink
}

// CometOptions are the choices that the benchmark varies.
type CometOptions struct {
	// TimeoutCommit is the pause after each block, and so most of the interval.
	TimeoutCommit, TimeoutPropose time.Duration
	// LastNodeDelay is added to all that the last node sends.
	LastNodeDelay time.Duration
}

// StartComet runs the chain of a Sheaf cluster afresh in dir, from the same genesis and with the same keys.
func StartComet(dir string, model *Network, options CometOptions) *Comet {
	comet := &Comet{Network: Network{ChainID: model.ChainID, Accounts: model.Accounts}}
	var ids, addresses []string
	for number, original := range model.Nodes {
		home := filepath.Join(dir, original.Name)
		CopyFounding(original.AppHome, home)
		tune(filepath.Join(home, "config", "config.toml"), options)

		// Each node dials those before it, so all of the last one's links are its own.
		var peers []string
		for earlier, address := range addresses {
			if number == len(model.Nodes)-1 && options.LastNodeDelay > 0 {
				link := newSlowLink(address, options.LastNodeDelay)
				comet.links, address = append(comet.links, link), link.Addr().String()
			}
			peers = append(peers, ids[earlier]+"@"+address)
		}
		rpc, listen := FreeAddress(), FreeAddress()
		ids = append(ids, string(Must(p2p.LoadNodeKey(filepath.Join(home, "config", "node_key.json"))).ID()))
		addresses = append(addresses, listen)
		comet.Nodes = append(comet.Nodes, NewNode(original.Name, "http://"+rpc, home))
		comet.Processes = append(comet.Processes, Spawn(home, "simd", "start", "--home", home,
			"--rpc.laddr=tcp://"+rpc, "--p2p.laddr=tcp://"+listen, "--p2p.pex=false",
			"--p2p.persistent_peers="+strings.Join(peers, ","), "--grpc.address="+FreeAddress(), "--api.enable=false",
			"--minimum-gas-prices=0stake", "--state-sync.snapshot-interval=100", "--log_no_color"))
	}
	return comet
}

// CopyFounding makes a home with another's genesis, settings and keys, and with no state.
func CopyFounding(from, to string) {
	for _, folder := range []string{"config", "keyring-test"} {
		Check(os.CopyFS(filepath.Join(to, folder), os.DirFS(filepath.Join(from, folder))))
	}
	Check(os.Mkdir(filepath.Join(to, "data"), 0o755))
	state := []byte(`{"height": "0", "round": 0, "step": 0}`)
	Check(os.WriteFile(filepath.Join(to, "data", "priv_validator_state.json"), state, 0o600))
}

// Stop ends every process, and keeps the homes.
func (comet *Comet) Stop() {
	for _, process := range comet.Processes {
		process.End(syscall.SIGTERM)
	}
	for _, link := range comet.links {
		link.Close()
	}
}

// tune takes out the pauses and rate limits that suit the internet and would handicap CometBFT on loopback.
func tune(path string, options CometOptions) {
	quoted := func(value any) string { return fmt.Sprintf(`"%v"`, value) }
	settings := map[string]string{
		"timeout_commit":             quoted(options.TimeoutCommit),
		"timeout_propose":            quoted(options.TimeoutPropose),
		"timeout_prevote":            quoted(options.TimeoutPropose / 5),
		"timeout_precommit":          quoted(options.TimeoutPropose / 5),
		"peer_gossip_sleep_duration": quoted("10ms"),
		"flush_throttle_timeout":     quoted("5ms"),
		"send_rate":                  "1000000000",
		"recv_rate":                  "1000000000",
		"max_subscription_clients":   "1000",
		"allow_duplicate_ip":         "true",
		"addr_book_strict":           "false",
		"pprof_laddr":                quoted(""),
	}
	text := Must(os.ReadFile(path))
	for key, value := range settings {
		line := regexp.MustCompile("(?m)^" + key + " = .*$")
		if !line.Match(text) {
			panic("config.toml has no " + key)
		}
		text = line.ReplaceAllLiteral(text, []byte(key+" = "+value))
	}
	Check(os.WriteFile(path, text, 0o644))
}
