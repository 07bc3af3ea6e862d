package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"

	appv1alpha1 "cosmossdk.io/api/cosmos/app/v1alpha1"
	upgrademodulev1 "cosmossdk.io/api/cosmos/upgrade/module/v1"
	"cosmossdk.io/core/appconfig"
	"cosmossdk.io/depinject"
	"cosmossdk.io/log"
	upgradekeeper "cosmossdk.io/x/upgrade/keeper"
	upgradetypes "cosmossdk.io/x/upgrade/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/runtime"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/testutil/configurator"
	"github.com/cosmos/cosmos-sdk/types/mempool"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/x/staking"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"

	// Importing a module registers it for the wiring below.
	_ "cosmossdk.io/x/evidence"
	_ "cosmossdk.io/x/upgrade"
	_ "github.com/cosmos/cosmos-sdk/x/auth"
	_ "github.com/cosmos/cosmos-sdk/x/auth/tx/config"
	_ "github.com/cosmos/cosmos-sdk/x/bank"
	_ "github.com/cosmos/cosmos-sdk/x/consensus"
	_ "github.com/cosmos/cosmos-sdk/x/distribution"
	_ "github.com/cosmos/cosmos-sdk/x/genutil"
	_ "github.com/cosmos/cosmos-sdk/x/gov"
	_ "github.com/cosmos/cosmos-sdk/x/mint"
	_ "github.com/cosmos/cosmos-sdk/x/slashing"
)

// upgradeVariable names an upgrade that this process knows, so that one binary can stand for the next release.
const upgradeVariable = "SIMD_KNOWS_UPGRADE"

// priorityVariable, if it is set, gives the chain the SDK's mempool that orders by fee.
const priorityVariable = "SIMD_PRIORITY_MEMPOOL"

// wiring lists the SDK's own modules, in the order that the SDK's configurator gives them.
func wiring() depinject.Config {
	upgradeModule := func(config *configurator.Config) {
		settings := appconfig.WrapAny(&upgrademodulev1.Module{})
		config.ModuleConfigs["upgrade"] = &appv1alpha1.ModuleConfig{Name: "upgrade", Config: settings}
	}
	return configurator.NewAppConfig(
		configurator.AuthModule(),
		configurator.BankModule(),
		configurator.ConsensusModule(),
		configurator.DistributionModule(),
		configurator.EvidenceModule(),
		configurator.GenutilModule(),
		configurator.GovModule(),
		configurator.MintModule(),
		configurator.SlashingModule(),
		configurator.StakingModule(),
		configurator.TxModule(),
		upgradeModule,
		configurator.WithCustomPreBlockersOrder("upgrade", "auth"),
	)
}

type chain struct {
	*runtime.App
	codec   codec.Codec
	staking *stakingkeeper.Keeper
}

func openChain(logger log.Logger, db dbm.DB, trace io.Writer, options servertypes.AppOptions) (*chain, error) {
	var (
		app      chain
		builder  *runtime.AppBuilder
		upgrades *upgradekeeper.Keeper
	)
	config := depinject.Configs(wiring(), depinject.Supply(logger, options))
	if err := depinject.Inject(config, &builder, &app.codec, &app.staking, &upgrades); err != nil {
		return nil, err
	}
	settings := server.DefaultBaseappOptions(options)
	if os.Getenv(priorityVariable) != "" {
		settings = append(settings, baseapp.SetMempool(mempool.DefaultPriorityMempool()))
	}
	app.App = builder.Build(db, trace, settings...)
	if name := os.Getenv(upgradeVariable); name != "" {
		upgrades.SetUpgradeHandler(name, keepState)
	}
	return &app, app.Load(true)
}

func keepState(_ context.Context, _ upgradetypes.Plan, versions module.VersionMap) (module.VersionMap, error) {
	return versions, nil
}

func newApp(logger log.Logger, db dbm.DB, trace io.Writer, options servertypes.AppOptions) servertypes.Application {
	app, err := openChain(logger, db, trace, options)
	if err != nil {
		panic(err)
	}
	return app
}

func exportApp(
	logger log.Logger, db dbm.DB, trace io.Writer, height int64, forZeroHeight bool,
	_ []string, options servertypes.AppOptions, modules []string,
) (exported servertypes.ExportedApp, err error) {
	if height != -1 || forZeroHeight {
		return exported, errors.New("this chain exports only its latest height, and goes on from there")
	}
	app, err := openChain(logger, db, trace, options)
	if err != nil {
		return exported, err
	}
	ctx := app.NewContextLegacy(true, cmtproto.Header{Height: app.LastBlockHeight()})
	state, err := app.ModuleManager.ExportGenesisForModules(ctx, app.codec, modules)
	if err != nil {
		return exported, err
	}
	if exported.AppState, err = json.Marshal(state); err != nil {
		return exported, err
	}
	exported.Height, exported.ConsensusParams = app.LastBlockHeight()+1, app.GetConsensusParams(ctx)
	exported.Validators, err = staking.WriteValidators(ctx, app.staking)
	return exported, err
}
