package forward

import (
	"net/netip"
	"slices"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/saved"
)

// Learned is what a link has learned of one side, for its RTP and RTCP ports.
type Learned [2]learned

type learned struct {
	signalled, source netip.AddrPort
	proved            bool
	retired           []netip.AddrPort
	refusal           Refusal
	errors            uint32
}

// Fields lists what is saved.
func (l *Learned) Fields(o *saved.Object) {
	o.Nest("rtp", l[rtpChannel].fields)
	o.Nest("rtcp", l[rtcpChannel].fields)
}

func (l *learned) fields(o *saved.Object) {
	o.Has(saved.Fields{{"signalled", &l.signalled}, {"source", &l.source}, {"proved", &l.proved}, {"errors", &l.errors}})
	saved.Values(o, "retired", &l.retired, maxRetired)
	o.Nest("refusal", l.refusal.Fields)
}

// Fields lists what is saved.
func (r *Refusal) Fields(o *saved.Object) {
	o.Has(saved.Fields{{"from", &r.From}, {"packets", &r.Packets}})
}

// Learned returns what another link would need to go on from this one.
func (l *Link) Learned(side packet.Side) (all Learned) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for c, k := range l.legs[side].latches {
		all[c] = learned{k.signalled, k.source, k.evidence == proof, slices.Clone(k.retired()), Refusal{}, l.legs[side].errors[c].Load()}
	}
	all[rtpChannel].refusal = l.legs[side].refusal()
	return all
}

// Recall latches a side, which has been configured, as an earlier link had.
func (l *Link) Recall(side packet.Side, all Learned) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return
	}
	g := &l.legs[side]
	for c, was := range all {
		k := &g.latches[c]
		k.signalled = was.signalled
		g.errors[c].Store(was.errors)
		if len(was.retired) > 0 {
			k.past = &moves{retired: was.retired}
		}
		if channel(c) == rtpChannel {
			k.source, k.trust = was.source, unnamedHost // so that LatchNAT needs no new run
		}
		t := g.trust(channel(c), was.source)
		k.forget()
		if was.source.IsValid() && t != untrusted {
			k.source, k.trust, k.evidence, k.heard = was.source, t, hint, now()
			k.since = k.heard - silences[c] // The source counts as established, though this process is new.
			if was.proved {
				k.evidence = proof
			}
		}
	}
	if refusal := all[rtpChannel].refusal; refusal.From.IsValid() {
		r := run{Refusal: refusal, first: now(), last: now()}
		g.strangers = &strangers{runs: [maxStrangers]run{r}, notable: r}
	}
	g.signalled.Store(new(all[rtpChannel].signalled))
	l.updateShortcuts()
}
