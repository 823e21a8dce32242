package mediarelay

import (
	"encoding/json"
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay/internal/dtls"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/reports"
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
	version int
	id      string
	// node names the relay that saved it, if that is one of a pair.
	node                  string
	at, started, answered time.Time
	sides                 [2]savedSide
	lines                 []savedLine
	offer                 *offer
	certificate           *dtls.Certificate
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
	state   *lineState
	legs    [2]savedLeg
	paths   *[2]path
	rtcp    [2]record.Traffic
	reports json.RawMessage
	// quality is read; it is most of the state, so appendQuality writes it without a copy.
	quality       json.RawMessage
	appendQuality func([]byte) []byte
}

type savedLeg struct {
	// port is 0 if the line holds none.
	port     uint16
	learned  forward.Learned
	keys     json.RawMessage
	endpoint *savedEndpoint
}

func (s *savedSession) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"version", &s.version}, {"id", &s.id}, {"saved_at", &s.at}, {"started_at", &s.started}, {"answered_at", &s.answered},
		{"node", &s.node},
	})
	saved.Array(o, "sides", s.sides[:], (*savedSide).fields)
	saved.List(o, "lines", &s.lines, maxSavedLines, (*savedLine).fields)
	saved.Optional(o, "offer", &s.offer, (*offer).fields)
	saved.Optional(o, "certificate", &s.certificate, (*dtls.Certificate).Fields)
	o.Has(saved.Fields{{"quality", &s.quality}, {"reports", &s.reports}})
}

func (s *savedSide) fields(o *saved.Object) {
	t := &s.transport
	o.Has(saved.Fields{
		{"trunk", &s.trunk}, {"local", &s.local}, {"advertised", &s.advertised}, {"signalling", &s.signalling},
	})
	o.Nest("origin", func(o *saved.Object) {
		o.Has(saved.Fields{{"line", &s.origin.Line}, {"body", &s.origin.Body}, {"ahead", &s.origin.Ahead}})
	})
	saved.Named(o, "latch", &t.Latch, latchNames)
	o.Has(saved.Fields{{"nat", &t.NAT}})
	saved.Named(o, "srtp", &t.SRTP, srtpNames)
	saved.Named(o, "mux", &t.Mux, preferenceNames)
	saved.Named(o, "feedback", &t.Feedback, preferenceNames)
	saved.Named(o, "ice", &t.ICE, iceNames)
	saved.Named(o, "dtls", &t.DTLS, dtlsNames)
	o.Has(saved.Fields{{"dtls_passive", &t.DTLSPassive}, {"no_sdes", &t.NoSDES}, {"mid", &t.MID}})
	saved.Named(o, "mismatch", &t.Mismatch, mismatchNames)
	o.Has(saved.Fields{{"media_address", &t.MediaAddress}, {"reports", &t.Reports}})
}

func (l *savedLine) fields(o *saved.Object) {
	saved.Optional(o, "state", &l.state, (*lineState).fields)
	o.Embed("quality", &l.quality, l.appendQuality)
	o.Has(saved.Fields{{"reports", &l.reports}})
	saved.Array(o, "legs", l.legs[:], func(g *savedLeg, o *saved.Object) {
		o.Has(saved.Fields{{"port", &g.port}})
		o.Nest("latches", g.learned.Fields)
		o.Has(saved.Fields{{"keys", &g.keys}})
		saved.Optional(o, "endpoint", &g.endpoint, (*savedEndpoint).fields)
	})
	saved.Optional(o, "paths", &l.paths, func(p *[2]path, o *saved.Object) {
		o.Nest("caller", p[Caller].fields)
		o.Nest("callee", p[Callee].fields)
	})
	saved.Array(o, "rtcp", l.rtcp[:], func(t *record.Traffic, o *saved.Object) {
		o.Has(saved.Fields{{"packets", &t.Packets}, {"bytes", &t.Bytes}})
	})
}

func (p *path) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"kind", &p.kind}, {"direction", &p.direction}, {"encryption", &p.encryption},
		{"local", &p.local}, {"signalled", &p.signalled}, {"remote", &p.remote}, {"checked", &p.checked},
	})
	o.Nest("refusal", p.refusal.Fields)
}

func (st *lineState) fields(o *saved.Object) {
	saved.Array(o, "peers", st.peers[:], func(p *reports.Peer, o *saved.Object) {
		saved.Optional(o, "media", &p.Media, mediaFields)
		attributeFields(o, "asked", &p.Asked)
		tokenList(o, "owed", &p.Owed)
		tokenList(o, "injectable", &p.Injectable)
	})
	saved.Array(o, "wires", st.wires[:], func(w *wire, o *saved.Object) {
		o.Has(saved.Fields{{"secure_profile", &w.secureProfile}, {"dtls_profile", &w.dtlsProfile}, {"feedback", &w.feedback}, {"mux", &w.mux}})
		saved.Optional(o, "ice", &w.ice, (*iceTerms).fields)
	})
}

func (f *offer) fields(o *saved.Object) {
	o.Has(saved.Fields{{"from", &f.from}, {"refusals", &f.refusals}})
	saved.Pointers(o, "lines", &f.lines, maxSavedLines, (*lineOffer).fields)
}

func (l *lineOffer) fields(o *saved.Object) {
	saved.Optional(o, "media", &l.media, mediaFields)
	o.Has(saved.Fields{{"secure_profile", &l.wire.secureProfile}, {"crypto", &l.wire.keys.crypto}})
	o.Has(saved.Fields{{"sent_ice", &l.wire.sentICE}, {"sent_fingerprint", &l.wire.sentFingerprint}})
	saved.Optional(o, "handshake", &l.wire.keys.handshake, (*handshake).fields)
	saved.Optional(o, "ice", &l.wire.ice, func(i *sdpxr.ICE, o *saved.Object) {
		o.Has(saved.Fields{{"fragment", &i.Fragment}, {"lite", &i.Lite}, {"mismatch", &i.Mismatch}})
	})
	saved.Optional(o, "sent", &l.wire.sent, func(t *sdpxr.Transport, o *saved.Object) {
		o.Has(saved.Fields{{"secure", &t.Secure}, {"feedback", &t.Feedback}, {"mux", &t.Mux}, {"replace_keys", &t.ReplaceKeys}, {"crypto", &t.Crypto}})
		o.Has(saved.Fields{{"dtls", &t.DTLS}})
	})
}

var directionNames = []string{sdpxr.SendRecv: "sendrecv", sdpxr.SendOnly: "sendonly", sdpxr.RecvOnly: "recvonly", sdpxr.Inactive: "inactive"}

// mediaFields leaves out the keys, and the formats, which measurement has noted and saves.
func mediaFields(m *sdpxr.Media, o *saved.Object) {
	o.Has(saved.Fields{
		{"kind", &m.Kind}, {"port", &m.Port}, {"udp", &m.UDP}, {"rtp", &m.RTP}, {"address", &m.Addr}, {"rtcp", &m.RTCP}, {"mux", &m.Mux},
		{"encrypted", &m.Encrypted}, {"dtls", &m.DTLS}, {"feedback", &m.Feedback}, {"offers_keys", &m.OffersKeys},
	})
	saved.Named(o, "direction", &m.Direction, directionNames)
	attributeFields(o, "xr", &m.XR)
	o.Has(saved.Fields{
		{"rtcp_senders_bps", &m.RTCPBandwidth.Senders}, {"rtcp_receivers_bps", &m.RTCPBandwidth.Receivers}, {"cname", &m.CNAME},
	})
}

func attributeFields(o *saved.Object, name string, a *sdpxr.Attribute) {
	o.Nest(name, func(o *saved.Object) {
		o.Has(saved.Fields{{"present", &a.Present}})
		tokenList(o, "tokens", &a.Tokens)
	})
}

func tokenList(o *saved.Object, name string, tokens *[]sdpxr.Token) {
	saved.List(o, name, tokens, maxSavedTokens, func(t *sdpxr.Token, o *saved.Object) {
		o.Has(saved.Fields{{"name", &t.Name}, {"args", &t.Args}})
	})
}
