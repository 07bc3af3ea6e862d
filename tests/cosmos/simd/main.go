// Command simd is a chain made of the Cosmos SDK's own modules and commands. Nothing in it knows of Sheaf.
package main

import (
	"fmt"
	"os"
	"path/filepath"

	"cosmossdk.io/client/v2/autocli"
	"cosmossdk.io/depinject"
	"cosmossdk.io/log"
	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cosmos/cosmos-sdk/client"
	clientconfig "github.com/cosmos/cosmos-sdk/client/config"
	"github.com/cosmos/cosmos-sdk/client/keys"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/server"
	servercmd "github.com/cosmos/cosmos-sdk/server/cmd"
	"github.com/cosmos/cosmos-sdk/types/module"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutilcli "github.com/cosmos/cosmos-sdk/x/genutil/client/cli"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/spf13/cobra"
)

var defaultHome = filepath.Join(os.TempDir(), "simd")

func main() {
	root, err := rootCommand()
	if err == nil {
		err = servercmd.Execute(root, "", defaultHome)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func rootCommand() (*cobra.Command, error) {
	var (
		commands  autocli.AppOptions
		modules   module.BasicManager
		clientCtx client.Context
	)
	gentxs := map[string]module.AppModuleBasic{
		genutiltypes.ModuleName: genutil.NewAppModuleBasic(genutiltypes.DefaultMessageValidator),
	}
	config := depinject.Configs(wiring(), depinject.Supply(log.NewNopLogger(), gentxs), depinject.Provide(ClientContext))
	if err := depinject.Inject(config, &commands, &modules, &clientCtx); err != nil {
		return nil, err
	}

	root := &cobra.Command{Use: "simd", SilenceErrors: true, SilenceUsage: true}
	root.PersistentPreRunE = func(command *cobra.Command, _ []string) error { return configure(command, clientCtx) }
	query := &cobra.Command{Use: "query", Aliases: []string{"q"}, Short: "Read the chain", RunE: client.ValidateCmd}
	query.AddCommand(rpc.WaitTxCmd(), rpc.ValidatorCommand(), authcli.QueryTxCmd(), authcli.QueryTxsByEventsCmd())
	query.AddCommand(server.QueryBlockCmd(), server.QueryBlocksCmd(), server.QueryBlockResultsCmd())
	tx := &cobra.Command{Use: "tx", Short: "Send a transaction", RunE: client.ValidateCmd}
	tx.AddCommand(authcli.GetSignCommand(), authcli.GetEncodeCommand(), authcli.GetBroadcastCommand())
	root.AddCommand(query, tx, keys.Commands(), server.StatusCommand())
	root.AddCommand(genutilcli.InitCmd(modules, defaultHome), genutilcli.Commands(clientCtx.TxConfig, modules, defaultHome))
	server.AddCommands(root, defaultHome, newApp, exportApp, func(*cobra.Command) {})
	return root, commands.EnhanceRootCommand(root)
}

// ClientContext is exported because depinject takes no other provider.
func ClientContext(appCodec codec.Codec, txConfig client.TxConfig, amino *codec.LegacyAmino) client.Context {
	return client.Context{}.
		WithCodec(appCodec).
		WithInterfaceRegistry(appCodec.InterfaceRegistry()).
		WithTxConfig(txConfig).
		WithLegacyAmino(amino).
		WithInput(os.Stdin).
		WithAccountRetriever(authtypes.AccountRetriever{}).
		WithHomeDir(defaultHome).
		WithViper("")
}

// configure reads the flags and the home's files before any command runs.
func configure(command *cobra.Command, clientCtx client.Context) error {
	command.SetOut(command.OutOrStdout())
	clientCtx, err := client.ReadPersistentCommandFlags(clientCtx.WithCmdContext(command.Context()), command.Flags())
	if err != nil {
		return err
	}
	if clientCtx, err = clientconfig.ReadFromClientConfig(clientCtx); err != nil {
		return err
	}
	if err := client.SetCmdClientContextHandler(clientCtx, command); err != nil {
		return err
	}
	return server.InterceptConfigsPreRunHandler(command, "", nil, cmtconfig.DefaultConfig())
}
