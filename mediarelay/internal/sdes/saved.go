package sdes

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
)

var errSaved = errors.New("saved SRTP state: impossible values")

// savedKeys is what is saved of one leg's keys.
type savedKeys struct {
	// own and peer are values of crypto attributes.
	own      []string
	peer     string
	born     time.Time
	sent     []savedSent
	received []savedReceived
}

type savedSent struct {
	suite string
	ssrc  uint32
	shift uint16
	allowance
}

type savedReceived struct {
	ssrc uint32
	position
}

func (s *savedKeys) fields(o *saved.Object) {
	o.Has(saved.Fields{{"own", &s.own}, {"peer", &s.peer}, {"born", &s.born}})
	saved.List(o, "sent", &s.sent, len(suites)*maxSources, func(x *savedSent, o *saved.Object) {
		o.Has(saved.Fields{{"suite", &x.suite}, {"ssrc", &x.ssrc}, {"shift", &x.shift}, {"ceiling", &x.ceiling}, {"rate", &x.rate}, {"since", &x.since}})
	})
	saved.List(o, "received", &s.received, maxSources, func(x *savedReceived, o *saved.Object) {
		o.Has(saved.Fields{{"ssrc", &x.ssrc}, {"next_rtp", &x.rtp}, {"next_rtcp", &x.rtcp}})
	})
}

// Save returns the state of the keys and of the cipher in use, which may be nil, as
// JSON that must not be logged. It returns nil if no key has been made yet.
func (k *Keyring) Save(current *Cipher, now time.Time) []byte {
	if k.own == nil {
		return nil
	}
	state := savedKeys{born: k.born}
	for suite, own := range k.own {
		state.own = append(state.own, own.value())
		if out := k.senders[suite]; out != nil {
			state.sent = out.save(state.sent, own.Suite(), now)
		}
	}
	if current != nil {
		peer := current.in.peer
		peer.tag = "1"
		state.peer, state.received = peer.value(), current.in.save()
	}
	return saved.Marshal(state.fields)
}

func (s *sender) save(all []savedSent, suite string, now time.Time) []savedSent {
	s.mu.Lock()
	defer s.mu.Unlock()
	for ssrc, x := range s.sources.all {
		if x.window == 0 {
			continue
		}
		// A stream that is silent, as on hold, would leave its ceiling out of the peer's reach.
		if x.confined || x.at(now) > x.highest+rtpHeadroom {
			x.confined, x.ceiling, x.since = false, x.highest+rtpHeadroom, now
		}
		// The ceiling as of now, so that it does not fall if the clock is set back.
		all = append(all, savedSent{suite, ssrc, x.shift, allowance{x.at(now), x.rate, now}})
	}
	return all
}

func (r *receiver) save() (all []savedReceived) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for ssrc, source := range r.sources.all {
		all = append(all, savedReceived{ssrc, source.next})
	}
	return all
}

// Restore loads an empty keyring, and returns the cipher that was in use, if any.
// now must not be before the time of the save.
func (k *Keyring) Restore(data []byte, now time.Time) (*Cipher, error) {
	if data == nil {
		return nil, nil
	}
	var state savedKeys
	if err := saved.Unmarshal(data, state.fields); err != nil {
		return nil, fmt.Errorf("keys: %w", err)
	}
	for suite, value := range state.own {
		own, ok := parse(value)
		if !ok || own.suite != suite || len(state.own) != len(suites) {
			return nil, errSaved
		}
		k.own = append(k.own, own)
	}
	if k.own != nil {
		k.senders, k.born, k.rtcpFloor = make([]*sender, len(suites)), state.born, rtcpCeiling(now.Sub(state.born))
	}
	for _, sent := range state.sent {
		if err := k.restoreSent(sent, now); err != nil {
			return nil, err
		}
	}
	if state.peer == "" {
		return nil, nil
	}
	peer, ok := parse(state.peer)
	if !ok {
		return nil, errSaved
	}
	c, err := k.Cipher(peer, nil)
	if err != nil {
		return nil, err
	}
	c.in.restored = true
	for _, x := range state.received {
		c.in.sources.set(x.ssrc, source{next: x.position, floor: x.position})
	}
	return c, nil
}

func (k *Keyring) restoreSent(sent savedSent, now time.Time) error {
	const maxIndex = 1 << 47
	suite := slices.IndexFunc(k.own, func(own Crypto) bool { return own.Suite() == sent.suite })
	if suite < 0 || sent.ceiling < 0 || sent.ceiling > maxIndex || sent.rate < rtpRate || sent.rate > maxRTPRate {
		return errSaved
	}
	out, err := k.sender(suite)
	if err != nil {
		return err
	}
	out.context.SetIndex(sent.ssrc, k.rtcpFloor)
	out.sources.set(sent.ssrc, stream{
		indexes:   indexes{highest: sent.at(now), window: math.MaxUint64, shift: sent.shift},
		allowance: sent.allowance,
		restored:  true, confined: true,
	})
	return nil
}
