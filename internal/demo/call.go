package demo

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// reportInterval is shorter than a real phone's, as the calls are.
	reportInterval = time.Second
	storePoll      = 50 * time.Millisecond
)

// An outcome is a finished call, as its phones and the store saw it.
type outcome struct {
	title          string
	caller, callee *end
	record         *record.Call
}

// An end is one phone's part in a call.
type end struct {
	role record.Role
	// asked is the rtcp-xr line of its own SDP.
	asked string
	media *phone.Media
	call  *phone.Call
}

func newEnd(role record.Role, config phone.MediaConfig) (*end, error) {
	config.ReportInterval = reportInterval
	media, err := phone.NewMedia(config)
	return &end{role: role, asked: config.XR, media: media}, err
}

// place makes one call, and closes connected once it has been answered.
func (b *bench) place(ctx context.Context, s scenario, number string, connected chan<- struct{}) (o *outcome, err error) {
	o = &outcome{title: s.title}
	if o.caller, err = newEnd(record.Caller, s.caller); err != nil {
		return nil, err
	}
	defer o.caller.media.Close()
	if o.callee, err = newEnd(record.Callee, s.callee); err != nil {
		return nil, err
	}
	defer o.callee.media.Close()

	if err := b.connect(ctx, number, o.caller, o.callee); err != nil {
		return nil, err
	}
	close(connected)
	var talk errgroup.Group
	for _, e := range []*end{o.caller, o.callee} {
		talk.Go(func() error { return e.media.Send(ctx, int(talkTime/phone.PacketTime)) })
	}
	if err := talk.Wait(); err != nil {
		return nil, err
	}
	if err := o.caller.call.HangUp(ctx); err != nil {
		return nil, err
	}
	if o.record, err = b.readRecord(ctx, o.caller.call.ID); err != nil {
		return nil, fmt.Errorf("reading its record: %w", err)
	}
	return o, errors.Join(o.caller.check(), o.callee.check())
}

func (b *bench) connect(ctx context.Context, number string, caller, callee *end) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() (err error) {
		caller.call, err = b.caller.Dial(ctx, b.sbc.SIPAddrs()[0].Addr, number, caller.media)
		return err
	})
	group.Go(func() (err error) {
		if callee.call, err = b.callee.Accept(ctx); err != nil {
			return err
		}
		return callee.call.Answer(ctx, callee.media)
	})
	return group.Wait()
}

// readRecord waits for a call's record to be committed.
func (b *bench) readRecord(ctx context.Context, callID string) (*record.Call, error) {
	for {
		select {
		case <-time.After(storePoll):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		for call, err := range store.OpenLocal(b.dataDir).All(ctx, store.Query{CallID: callID}) {
			return call, err
		}
	}
}

// check fails if the phone heard nothing, or asked for XR in vain.
func (e *end) check() error {
	switch received := e.media.Received(); {
	case len(received.RTP) == 0:
		return fmt.Errorf("the %s heard no audio", e.role)
	case e.asked != "" && len(received.XR()) == 0:
		return fmt.Errorf("the %s asked for XR and got none", e.role)
	}
	return nil
}
