// Package demo runs the SBC between test phones on loopback, and shows what it did.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/internal/node"
	"github.com/xrsbc/xrsbc/internal/phone"
)

const (
	// talkTime is long enough for the SBC to report during a call as well as at its end.
	talkTime = 7 * time.Second
	// roundTimeout turns a call that hangs into an error.
	roundTimeout = talkTime + 30*time.Second
)

// settings takes the caller's address, the callee's, and the one for HTTP. The
// buffer is deeper than the default so that a busy computer spoils no clean call.
const settings = `
node: demo
sip: {listen: ["udp://127.0.0.1:0"]}
media: {address: 127.0.0.1, forwarder: userspace}
measure:
  jitter_buffer: {adaptive: false, nominal: 100ms, maximum: 300ms}
trunks:
  access: {sources: ["%s"]}
  core: {targets: ["udp://%s"]}
routes: [{from: access, to: core}]
http: {listen: "%s"}
`

// A bench is the SBC with a phone on each side.
type bench struct {
	sbc            *node.Node
	caller, callee *phone.Agent
	dataDir        string
}

// Run places one round of calls and describes them on w. With keep, it then
// goes on calling until ctx ends. It leaves no file behind.
func Run(ctx context.Context, w io.Writer, keep bool) (err error) {
	b := new(bench)
	defer func() { err = errors.Join(err, b.close()) }()
	if err := b.start(keep); err != nil {
		return err
	}
	err = b.show(ctx, w, keep)
	switch {
	case ctx.Err() == nil:
		return err
	case keep:
		return nil
	default:
		return errors.New("interrupted")
	}
}

func (b *bench) show(ctx context.Context, w io.Writer, keep bool) error {
	b.printIntroduction(w)
	outcomes, err := b.round(ctx, 0)
	if err != nil {
		return err
	}
	for i, o := range outcomes {
		o.print(w, i+1)
	}
	if err := printRecords(w, outcomes); err != nil {
		return err
	}
	if !keep {
		printNextSteps(w)
		return nil
	}
	b.printHowToLook(w, outcomes[0].record.ID)
	for round := uint64(1); ; round++ {
		if outcomes, err = b.round(ctx, round); err != nil {
			return err
		}
		if err := printRecords(w, outcomes); err != nil {
			return err
		}
	}
}

func (b *bench) start(serveHTTP bool) (err error) {
	if b.dataDir, err = os.MkdirTemp("", "xrsbc-demo-"); err != nil {
		return err
	}
	if b.caller, err = phone.NewAgent(phone.AgentConfig{}); err != nil {
		return err
	}
	if b.callee, err = phone.NewAgent(phone.AgentConfig{}); err != nil {
		return err
	}
	httpAddr := ""
	if serveHTTP {
		httpAddr = "127.0.0.1:0"
	}
	cfg, err := config.Parse("demo", fmt.Appendf(nil, settings, b.caller.Addr(), b.callee.Addr(), httpAddr))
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
	for _, agent := range []*phone.Agent{b.caller, b.callee} {
		if agent != nil {
			errs = append(errs, agent.Close())
		}
	}
	return errors.Join(append(errs, os.RemoveAll(b.dataDir))...)
}

// round sets the calls up one after another, and lets them all talk at once.
func (b *bench) round(ctx context.Context, seed uint64) ([]*outcome, error) {
	ctx, cancel := context.WithTimeout(ctx, roundTimeout)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	outcomes := make([]*outcome, len(scenarios))
	for i, s := range scenarios {
		connected := make(chan struct{})
		group.Go(func() (err error) {
			if outcomes[i], err = b.place(ctx, s.reseeded(seed), fmt.Sprint(1001+i), connected); err != nil {
				return fmt.Errorf("call %d (%s): %w", i+1, s.title, err)
			}
			return nil
		})
		select {
		case <-connected:
		case <-ctx.Done():
		}
	}
	return outcomes, group.Wait()
}
