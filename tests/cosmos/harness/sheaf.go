package harness

import (
	"encoding/json"
	"os"
	"path/filepath"
)

// Sheaf is a cluster from `localnet up --cosmos`.
type Sheaf struct {
	Network
	Dir string
}

type manifest struct {
	ChainID  string `json:"chain_id"`
	Accounts []Account
	Nodes    []struct {
		Name, API, Home string
		Pid             int
		App             struct {
			GRPC, REST string
			Pid        int
		}
	}
}

// StartSheaf makes a cluster in dir, and returns once it has a block.
func StartSheaf(dir string, options ...string) *Sheaf {
	sheaf := &Sheaf{Dir: dir}
	sheaf.Localnet(append([]string{"up", "--detach", "--cosmos", Binary("simd")}, options...)...)
	for _, node := range sheaf.Nodes {
		node.AwaitHeight(1)
	}
	return sheaf
}

// Localnet runs a command on this cluster, and learns of any node that it adds.
func (sheaf *Sheaf) Localnet(arguments ...string) {
	Must(Try("localnet", append(arguments, "--dir", sheaf.Dir)...))
	listed := sheaf.manifest()
	sheaf.ChainID, sheaf.Accounts = listed.ChainID, listed.Accounts
	for _, entry := range listed.Nodes[len(sheaf.Nodes):] {
		node := NewNode(entry.Name, entry.API, filepath.Join(entry.Home, "app"))
		node.GRPC, node.REST = entry.App.GRPC, entry.App.REST
		sheaf.Nodes = append(sheaf.Nodes, node)
	}
}

// Pids returns the process ids of a node and of its application.
func (sheaf *Sheaf) Pids(number int) (node, app int) {
	entry := sheaf.manifest().Nodes[number]
	return entry.Pid, entry.App.Pid
}

// Stop ends every process, and keeps the homes.
func (sheaf *Sheaf) Stop() {
	sheaf.Localnet("down")
}

func (sheaf *Sheaf) manifest() (listed manifest) {
	Check(json.Unmarshal(Must(os.ReadFile(filepath.Join(sheaf.Dir, "cluster.json"))), &listed))
	return listed
}
