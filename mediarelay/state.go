package mediarelay

import (
	"encoding/json"
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/reports"
	"github.com/xrsbc/xrsbc/mediarelay/internal/sdes"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

// savedVersion covers the names here, and in the saved.go of each package used.
// A field may be added under the same version if its absence does no harm.
const savedVersion = 1

// The most media lines and tokens that are read back. sdpxr allows no more lines,
// and a trunk adds at most the registry to the 64 tokens that it allows.
const (
	maxSavedLines  = 16
	maxSavedTokens = 256
)

type savedSession struct {
	version               int
	id                    string
	at, started, answered time.Time
	sides                 [2]savedSide
	lines                 []savedLine
	offer                 *offer
	quality, reports      json.RawMessage
}

type savedSide struct {
	trunk string
	// local is invalid for the callee of a call that was not routed.
	local, advertised, signalling netip.Addr
	transport                     Transport
	origin                        origin
}

type savedLine struct {
	state            *lineState
	legs             [2]savedLeg
	paths            *[2]path
	rtcp             [2]record.Traffic
	quality, reports json.RawMessage
}

type savedLeg struct {
	// port is 0 if the line holds none.
	port    uint16
	learned forward.Learned
	keys    sdes.State
}

func (s *savedSession) fields() saved.Fields {
	return saved.Fields{
		{"version", &s.version}, {"id", &s.id}, {"saved_at", &s.at}, {"started_at", &s.started}, {"answered_at", &s.answered},
		{"sides", saved.Array(s.sides[:], (*savedSide).fields)},
		{"lines", saved.List(&s.lines, maxSavedLines, (*savedLine).fields)},
		{"offer", saved.Optional(&s.offer, (*offer).fields)}, {"quality", &s.quality}, {"reports", &s.reports},
	}
}

func (s *savedSide) fields() saved.Fields {
	t := &s.transport
	return saved.Fields{
		{"trunk", &s.trunk}, {"local", &s.local}, {"advertised", &s.advertised}, {"signalling", &s.signalling}, {"origin", &s.origin},
		{"latch", saved.Named(&t.Latch, latchNames)}, {"nat", &t.NAT}, {"srtp", saved.Named(&t.SRTP, srtpNames)},
		{"mux", saved.Named(&t.Mux, preferenceNames)}, {"feedback", saved.Named(&t.Feedback, preferenceNames)},
	}
}

func (l *savedLine) fields() saved.Fields {
	return saved.Fields{
		{"state", saved.Optional(&l.state, (*lineState).fields)}, {"quality", &l.quality}, {"reports", &l.reports},
		{"legs", saved.Array(l.legs[:], func(g *savedLeg) saved.Fields {
			return saved.Fields{{"port", &g.port}, {"latches", g.learned.Fields()}, {"keys", g.keys.Fields()}}
		})},
		{"paths", saved.Optional(&l.paths, func(p *[2]path) saved.Fields {
			return saved.Fields{{"caller", p[Caller].fields()}, {"callee", p[Callee].fields()}}
		})},
		{"rtcp", saved.Array(l.rtcp[:], func(t *record.Traffic) saved.Fields {
			return saved.Fields{{"packets", &t.Packets}, {"bytes", &t.Bytes}}
		})},
	}
}

func (p *path) fields() saved.Fields {
	return saved.Fields{
		{"kind", &p.kind}, {"direction", &p.direction}, {"encryption", &p.encryption},
		{"local", &p.local}, {"signalled", &p.signalled}, {"remote", &p.remote},
	}
}

func (st *lineState) fields() saved.Fields {
	return saved.Fields{
		{"peers", saved.Array(st.peers[:], func(p *reports.Peer) saved.Fields {
			t := &p.Terms
			return saved.Fields{
				{"media", saved.Optional(&p.Media, mediaFields)}, {"asked", attributeFields(&p.Asked)},
				{"listed", attributeFields(&t.Listed)}, {"owed", tokenList(&t.Owed)}, {"injectable", tokenList(&t.Injectable)},
			}
		})},
		{"wires", saved.Array(st.wires[:], func(w *wire) saved.Fields {
			return saved.Fields{{"secure_profile", &w.secureProfile}, {"mux", &w.mux}}
		})},
	}
}

func (o *offer) fields() saved.Fields {
	return saved.Fields{
		{"from", &o.from},
		{"lines", saved.List(&o.lines, maxSavedLines, func(l **lineOffer) any {
			return saved.Optional(l, (*lineOffer).fields)
		})},
	}
}

func (o *lineOffer) fields() saved.Fields {
	return saved.Fields{
		{"media", saved.Optional(&o.media, mediaFields)}, {"secure_profile", &o.wire.secureProfile}, {"crypto", &o.wire.crypto},
		{"sent", saved.Optional(&o.wire.sent, func(t *sdpxr.Transport) saved.Fields {
			return saved.Fields{{"secure", &t.Secure}, {"feedback", &t.Feedback}, {"mux", &t.Mux}, {"replace_keys", &t.ReplaceKeys}, {"crypto", &t.Crypto}}
		})},
	}
}

var directionNames = []string{sdpxr.SendRecv: "sendrecv", sdpxr.SendOnly: "sendonly", sdpxr.RecvOnly: "recvonly", sdpxr.Inactive: "inactive"}

// mediaFields leaves out the keys, and the formats, which measurement has noted and saves.
func mediaFields(m *sdpxr.Media) saved.Fields {
	return saved.Fields{
		{"kind", &m.Kind}, {"port", &m.Port}, {"udp", &m.UDP}, {"rtp", &m.RTP}, {"address", &m.Addr}, {"rtcp", &m.RTCP}, {"mux", &m.Mux},
		{"encrypted", &m.Encrypted}, {"dtls", &m.DTLS}, {"feedback", &m.Feedback}, {"offers_keys", &m.OffersKeys},
		{"direction", saved.Named(&m.Direction, directionNames)}, {"xr", attributeFields(&m.XR)},
		{"rtcp_senders_bps", &m.RTCPBandwidth.Senders}, {"rtcp_receivers_bps", &m.RTCPBandwidth.Receivers},
	}
}

func attributeFields(a *sdpxr.Attribute) saved.Fields {
	return saved.Fields{{"present", &a.Present}, {"tokens", tokenList(&a.Tokens)}}
}

func tokenList(tokens *[]sdpxr.Token) any {
	return saved.List(tokens, maxSavedTokens, func(t *sdpxr.Token) saved.Fields {
		return saved.Fields{{"name", &t.Name}, {"args", &t.Args}}
	})
}
