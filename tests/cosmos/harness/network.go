// Package harness runs one chain on either engine, on loopback, for the tests and the benchmark.
//
// It panics where it cannot go on, which fails a test and ends the benchmark, with their clean-up.
package harness

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
)

// Patience is how long any one condition is waited for.
const Patience = 2 * time.Minute

// Node is one node of either engine, with its application.
type Node struct {
	Name string
	// RPC is the URL of CometBFT's JSON-RPC.
	RPC string
	// AppHome is the chain's own home, with its keyring.
	AppHome    string
	GRPC, REST string
	Client     *rpchttp.HTTP
}

// Account is one that the genesis funds.
type Account struct {
	Name, Address, Mnemonic string
}

// Network is what a client needs to know of a running chain.
type Network struct {
	ChainID  string
	Nodes    []*Node
	Accounts []Account
}

// Binary returns the path of simd, sheaf or localnet, which scripts/cosmos puts in the environment.
func Binary(name string) string {
	path := os.Getenv(strings.ToUpper(name) + "_BIN")
	if path == "" {
		panic("run this through scripts/cosmos, which builds " + name)
	}
	return path
}

// OnFailure is called before a panic. A test marks itself as failed there, so that its clean-up shows the logs.
var OnFailure = func() {}

// Check panics on an error.
func Check(err error) {
	if err != nil {
		OnFailure()
		panic(err)
	}
}

// Must returns a value, or panics on its error.
func Must[T any](value T, err error) T {
	Check(err)
	return value
}

// Try runs a binary, and returns what it printed to standard output. An error has the rest.
func Try(name string, arguments ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	var printed, complaint bytes.Buffer
	command := exec.CommandContext(ctx, Binary(name), arguments...)
	command.Stdout, command.Stderr = &printed, &complaint
	if err := command.Run(); err != nil {
		return printed.String(), fmt.Errorf("%s %s: %w\n%s", name, strings.Join(arguments, " "), err, &complaint)
	}
	return printed.String(), nil
}

// Eventually waits for a condition.
func Eventually(what string, holds func() bool) {
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			Check(fmt.Errorf("timed out waiting for %s", what))
		}
	}
}

// NewNode dials nothing yet.
func NewNode(name, rpc, appHome string) *Node {
	return &Node{Name: name, RPC: rpc, AppHome: appHome, Client: Must(rpchttp.New(rpc, "/websocket"))}
}

// Height returns the latest height, or 0 while the node does not answer.
func (node *Node) Height() int64 {
	status, err := node.Client.Status(context.Background())
	if err != nil {
		return 0
	}
	return status.SyncInfo.LatestBlockHeight
}

// AwaitHeight returns once the node has committed height.
func (node *Node) AwaitHeight(height int64) {
	Eventually(fmt.Sprintf("%s to reach height %d", node.Name, height), func() bool { return node.Height() >= height })
}

// FreeAddress returns a loopback address that was free for TCP a moment ago.
func FreeAddress() string {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return listener.Addr().String()
}

// Process is a child whose output goes to a file.
type Process struct {
	command *exec.Cmd
}

// Spawn starts a binary, and logs it in dir.
func Spawn(dir, name string, arguments ...string) *Process {
	log := Must(os.OpenFile(filepath.Join(dir, name+".log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o644))
	defer log.Close()
	command := exec.Command(Binary(name), arguments...)
	command.Stdout, command.Stderr = log, log
	Check(command.Start())
	return &Process{command}
}

// End sends a signal, and waits for the process to go. It does nothing the second time.
func (process *Process) End(signal os.Signal) {
	if process.command.Process.Signal(signal) == nil {
		_ = process.command.Wait()
	}
}
