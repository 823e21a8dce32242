package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/node"
	"github.com/xrsbc/xrsbc/internal/phone"
)

// A trunk has one phone on it.
type trunk int

const (
	access trunk = iota
	mobile
	core
	overseas
	budget
	trunks
)

// settings takes the addresses of the trunks' phones, and the one for HTTP. The
// buffer is deeper than the default so that a busy computer spoils no clean call.
const settings = `
node: demo
sip: {listen: ["udp://127.0.0.1:0"]}
media: {address: 127.0.0.1, forwarder: userspace}
measure:
  jitter_buffer: {adaptive: false, nominal: 100ms, maximum: 300ms}
trunks:
  access: {sources: ["%s"]}
  mobile: {sources: ["%s"], policy: sparing}
  core: {targets: ["udp://%s"], thresholds: {mos: 3.6, loss_percent: 3}}
  overseas: {targets: ["udp://%s"], thresholds: {mos: 3.6, rtt: 400ms}}
  budget: {targets: ["udp://%s"], thresholds: {mos: 3.6, loss_percent: 3}, demote: {mos: 3.8, calls: 5}}
routes:
  - {from: access, to: core}
  - {from: access, to: overseas, prefix: "00"}
  - {from: access, to: budget, prefix: "07"}
  - {from: mobile, to: core}
policies:
  sparing: {deny: [pkt-rcpt-times]}
http: {listen: "%s"}
`

// A bench is the SBC with phones on each side.
type bench struct {
	sbc     *node.Node
	phones  [trunks]*phone.Agent
	dataDir string
	// dialling lets one call ring at a time, so that each is answered by its own callee.
	dialling sync.Mutex
}

func (b *bench) start(serveHTTP bool) (err error) {
	if b.dataDir, err = os.MkdirTemp("", "xrsbc-demo-"); err != nil {
		return err
	}
	// Numbers are from the ranges that are kept for fiction.
	users := [trunks]string{access: "02079460018", mobile: "07700900461"}
	var addrs []any
	for t, user := range users {
		if b.phones[t], err = phone.NewAgent(phone.AgentConfig{User: user}); err != nil {
			return err
		}
		addrs = append(addrs, b.phones[t].Addr())
	}
	httpAddr := ""
	if serveHTTP {
		httpAddr = "127.0.0.1:0"
	}
	cfg, err := config.Parse("demo", fmt.Appendf(nil, settings, append(addrs, httpAddr)...))
	if err != nil {
		return err
	}
	cfg.Store.Dir = b.dataDir
	b.sbc, err = node.Start(cfg, node.Options{})
	return err
}

// close stops the SBC first, so that the phones can answer its BYEs.
func (b *bench) close() error {
	var errs []error
	if b.sbc != nil {
		errs = append(errs, b.sbc.Shutdown(context.Background()))
	}
	for _, agent := range b.phones {
		if agent != nil {
			errs = append(errs, agent.Close())
		}
	}
	return errors.Join(append(errs, os.RemoveAll(b.dataDir))...)
}
