// Package demo runs the SBC between test phones on loopback, and shows what it did.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// talkTime is long enough for the SBC to report during a call as well as at its end.
	talkTime = 7 * time.Second
	// roundTimeout turns a call that hangs into an error.
	roundTimeout = talkTime + 30*time.Second
)

// Run places one round of calls and describes them on w. With keep, it also serves
// the web page and fills it with a simulated day, and with longer calls until ctx ends.
// It leaves no file behind.
func Run(ctx context.Context, w io.Writer, keep bool) (err error) {
	b := new(bench)
	defer func() { err = errors.Join(err, b.close()) }()
	if err := b.start(keep); err != nil {
		return err
	}
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return b.show(running, w, keep) })
	if keep {
		for _, l := range traffic {
			group.Go(func() error { return b.keepCalling(running, l) })
		}
	}
	switch err := group.Wait(); {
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
	var history errgroup.Group
	if keep {
		history.Go(func() error { return b.makeHistory(ctx) })
	}
	outcomes, err := b.round(ctx)
	if err := errors.Join(err, history.Wait()); err != nil {
		return err
	}
	var calls []*record.Call
	for i, o := range outcomes {
		o.print(w, i+1)
		calls = append(calls, o.record)
	}
	fmt.Fprintln(w)
	if err := report.Table(w, calls); err != nil {
		return err
	}
	if keep {
		b.printHowToLook(w, outcomes[0].record.ID)
	} else {
		printNextSteps(w)
	}
	return nil
}

// round lets the scenarios' calls all talk at once.
func (b *bench) round(ctx context.Context) ([]*outcome, error) {
	ctx, cancel := context.WithTimeout(ctx, roundTimeout)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	outcomes := make([]*outcome, len(scenarios))
	for i, s := range scenarios {
		group.Go(func() (err error) {
			if outcomes[i], err = b.observe(ctx, s, fmt.Sprint(1001+i)); err != nil {
				return fmt.Errorf("call %d (%s): %w", i+1, s.title, err)
			}
			return nil
		})
	}
	return outcomes, group.Wait()
}
