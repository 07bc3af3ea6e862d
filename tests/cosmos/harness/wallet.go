package harness

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	cmttypes "github.com/cometbft/cometbft/types"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/crypto/hd"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/gogoproto/proto"
)

// TransferGas is each transfer's gas limit.
const TransferGas = 150_000

// Wallet signs for one account, and counts its sequence itself, so that it need not wait for any block.
type Wallet struct {
	key              cryptotypes.PrivKey
	chainID          string
	number, sequence uint64
}

// Query asks a node's application through one of its gRPC methods.
func (node *Node) Query(method string, request, response proto.Message) {
	answer := Must(node.Client.ABCIQuery(context.Background(), method, Must(proto.Marshal(request)))).Response
	if answer.Code != 0 {
		panic(method + ": " + answer.Log)
	}
	Check(proto.Unmarshal(answer.Value, response))
}

// Balance returns an account's stake.
func (node *Node) Balance(address string) int64 {
	var answer banktypes.QueryBalanceResponse
	node.Query("/cosmos.bank.v1beta1.Query/Balance", &banktypes.QueryBalanceRequest{Address: address, Denom: "stake"}, &answer)
	return answer.Balance.Amount.Int64()
}

// Address returns an account that is the same for a label on every run, and whose key nobody has.
func Address(label ...any) string {
	hash := sha256.Sum256(fmt.Appendln(nil, label...))
	return sdk.AccAddress(hash[:20]).String()
}

// Wallet opens one of the accounts that the genesis funds.
func (network *Network) Wallet(account int) *Wallet {
	secret := Must(hd.Secp256k1.Derive()(network.Accounts[account].Mnemonic, "", sdk.FullFundraiserPath))
	return network.open(hd.Secp256k1.Generate()(secret))
}

// FundWallets makes accounts with the first account's funds. They are the same on either engine.
func (network *Network) FundWallets(count int) (wallets []*Wallet) {
	const each, gasForEach, mostAtOnce = 1_000_000, 40_000, 2000
	funder, keys := network.Wallet(0), make([]cryptotypes.PrivKey, count)
	for number := range keys {
		keys[number] = secp256k1.GenPrivKeyFromSecret(fmt.Append(nil, "wallet", number))
	}
	var height int64
	for some := range slices.Chunk(keys, mostAtOnce) {
		input := banktypes.Input{Address: funder.Address(), Coins: stake(each * int64(len(some)))}
		message := &banktypes.MsgMultiSend{Inputs: []banktypes.Input{input}}
		for _, key := range some {
			address := sdk.AccAddress(key.PubKey().Address()).String()
			message.Outputs = append(message.Outputs, banktypes.Output{Address: address, Coins: stake(each)})
		}
		funding := funder.Sign(message, TransferGas+gasForEach*uint64(len(some)), 0)
		receipt := Must(network.Nodes[0].Client.BroadcastTxCommit(context.Background(), funding))
		if receipt.CheckTx.Code != 0 || receipt.TxResult.Code != 0 {
			panic("cannot fund the wallets: " + receipt.CheckTx.Log + receipt.TxResult.Log)
		}
		height = receipt.Height
	}
	for _, node := range network.Nodes {
		node.AwaitHeight(height + 1)
	}
	for _, key := range keys {
		wallets = append(wallets, network.open(key))
	}
	return wallets
}

func (network *Network) open(key cryptotypes.PrivKey) *Wallet {
	wallet := &Wallet{key: key, chainID: network.ChainID}
	var answer authtypes.QueryAccountInfoResponse
	request := &authtypes.QueryAccountInfoRequest{Address: wallet.Address()}
	network.Nodes[0].Query("/cosmos.auth.v1beta1.Query/AccountInfo", request, &answer)
	wallet.number, wallet.sequence = answer.Info.AccountNumber, answer.Info.Sequence
	return wallet
}

// Address returns the wallet's account.
func (wallet *Wallet) Address() string {
	return sdk.AccAddress(wallet.key.PubKey().Address()).String()
}

// Transfer signs the next transaction, which sends one token.
func (wallet *Wallet) Transfer(to string, fee int64) cmttypes.Tx {
	return wallet.Sign(&banktypes.MsgSend{FromAddress: wallet.Address(), ToAddress: to, Amount: stake(1)}, TransferGas, fee)
}

// Sign signs the next transaction.
func (wallet *Wallet) Sign(message proto.Message, gas uint64, fee int64) cmttypes.Tx {
	body := Must(proto.Marshal(&tx.TxBody{Messages: []*codectypes.Any{Must(codectypes.NewAnyWithValue(message))}}))
	signer := &tx.SignerInfo{
		PublicKey: Must(codectypes.NewAnyWithValue(wallet.key.PubKey())),
		ModeInfo:  &tx.ModeInfo{Sum: &tx.ModeInfo_Single_{Single: &tx.ModeInfo_Single{Mode: signing.SignMode_SIGN_MODE_DIRECT}}},
		Sequence:  wallet.sequence,
	}
	wallet.sequence++
	authInfo := Must(proto.Marshal(&tx.AuthInfo{SignerInfos: []*tx.SignerInfo{signer}, Fee: &tx.Fee{GasLimit: gas, Amount: stake(fee)}}))
	document := &tx.SignDoc{BodyBytes: body, AuthInfoBytes: authInfo, ChainId: wallet.chainID, AccountNumber: wallet.number}
	signature := Must(wallet.key.Sign(Must(proto.Marshal(document))))
	return Must(proto.Marshal(&tx.TxRaw{BodyBytes: body, AuthInfoBytes: authInfo, Signatures: [][]byte{signature}}))
}

func stake(amount int64) sdk.Coins {
	return sdk.NewCoins(sdk.NewInt64Coin("stake", amount))
}
