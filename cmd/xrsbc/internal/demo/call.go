package demo

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/wait"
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

// A route is the pair of trunks that a call crosses.
type route struct{ from, to trunk }

// A plan is a call to be made.
type plan struct {
	route
	number         string
	length         time.Duration
	caller, callee phone.MediaConfig
}

// observe makes a scenario's call, and gathers what came of it.
func (b *bench) observe(ctx context.Context, s scenario, number string) (o *outcome, err error) {
	o = &outcome{title: s.title}
	if o.caller, o.callee, err = b.place(ctx, plan{route{access, core}, number, talkTime, s.caller, s.callee}); err != nil {
		return nil, err
	}
	if o.record, err = b.readRecord(ctx, o.caller.call.ID); err != nil {
		return nil, fmt.Errorf("reading its record: %w", err)
	}
	return o, errors.Join(o.caller.check(), o.callee.check())
}

// place makes one call, and returns when it is over.
func (b *bench) place(ctx context.Context, p plan) (caller, callee *end, err error) {
	if caller, err = newEnd(record.Caller, p.caller); err != nil {
		return nil, nil, err
	}
	defer caller.media.Close()
	if callee, err = newEnd(record.Callee, p.callee); err != nil {
		return nil, nil, err
	}
	defer callee.media.Close()

	if err := b.connect(ctx, p, caller, callee); err != nil {
		return nil, nil, err
	}
	return caller, callee, talk(ctx, p.length, caller, callee)
}

func (b *bench) connect(ctx context.Context, p plan, caller, callee *end) error {
	b.dialling.Lock()
	defer b.dialling.Unlock()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() (err error) {
		caller.call, err = b.phones[p.from].Dial(ctx, b.sbc.SIPAddrs()[0].Addr, p.number, caller.media)
		return err
	})
	group.Go(func() (err error) {
		if callee.call, err = b.phones[p.to].Accept(ctx); err != nil {
			return err
		}
		return callee.call.Answer(ctx, callee.media)
	})
	return group.Wait()
}

// talk sends audio both ways and hangs up, unless the call is ended from the web page first.
func talk(ctx context.Context, length time.Duration, caller, callee *end) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var speakers errgroup.Group
	for _, e := range []*end{caller, callee} {
		speakers.Go(func() error { return e.media.Send(ctx, int(length/phone.PacketTime)) })
	}
	said := make(chan error, 1)
	go func() { said <- speakers.Wait() }()

	select {
	case <-caller.call.Ended():
		cancel()
		_ = speakers.Wait() // they were only cut short
		return nil
	case err := <-said:
		if err != nil {
			return err
		}
		return caller.call.HangUp(ctx)
	}
}

// readRecord waits for a call's record to be committed.
func (b *bench) readRecord(ctx context.Context, callID string) (*record.Call, error) {
	for {
		if !wait.Sleep(ctx, storePoll) {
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
