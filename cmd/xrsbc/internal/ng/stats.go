package ng

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// The statistics have rtpengine's keys and units. Bencode has no null, so what
// is unknown is left out; Kamailio then shows -1.

func (o *owner) query(cmd *command) (bencode.Dict, error) {
	c := o.find(cmd)
	if c == nil {
		return nil, errUnknownCall
	}
	branches := c.branches
	if b := c.named(cmd); b != nil {
		branches = []*branch{b}
		// This is how a proxy tells of a 2xx that has no SDP.
		if cmd.status/100 == 2 && !b.confirmed() {
			b.note(cmd, mediarelay.Callee)
			b.keep()
		}
	}
	return c.statistics(branches, func(b *branch) *record.Call { return b.session.Snapshot() }), nil
}

// statistics describes the one of the branches that is most likely to have won.
func (c *call) statistics(branches []*branch, recordOf func(*branch) *record.Call) bencode.Dict {
	var winner *branch
	var rec *record.Call
	var status [2][]mediarelay.LineStatus
	for _, b := range branches {
		lines := b.session.Status() // before the record, whose making may close the session
		if r := recordOf(b); rec == nil || compareBranches(r, rec) >= 0 {
			winner, rec, status = b, r, lines
		}
	}
	d := description{rec: rec, signalled: winner.Signalled}
	tags, sources := bencode.Dict{}, bencode.Dict{}
	for side, p := range winner.Peers {
		other := winner.Peers[mediarelay.Side(side).Other()].Tag
		partners := bencode.List{bencode.Dict{"tag": other, "type": "offer/answer"}}
		values := bencode.Dict{
			"tag": p.Tag, "created": c.Started.Unix(), "medias": d.medias(rec.Legs[side], status[side], p.Transport),
			"subscriptions": partners, "subscribers": partners,
		}
		setText(values, "label", p.Label)
		setText(values, "in dialogue with", other)
		if mediarelay.Side(side) == mediarelay.Callee {
			setText(values, "via-branch", winner.Via)
		}
		tags[p.Tag] = values
	}
	for _, stream := range rec.Streams {
		sources[strconv.FormatUint(uint64(stream.SSRC), 10)] = sourceScores(rec, stream)
		d.rtp.add(counts{Traffic: trafficOf(stream)})
	}
	return bencode.Dict{
		"created": c.Started.Unix(), "created_us": int64(c.Started.Nanosecond() / 1000), "last signal": winner.Signalled.Unix(),
		"tags": tags, "SSRC": sources, "totals": bencode.Dict{"RTP": d.rtp.values(), "RTCP": d.rtcp.values()},
	}
}

func setText(values bencode.Dict, key, text string) {
	if text != "" {
		values[key] = text
	}
}

// counts is what has come to one port, or to several.
type counts struct {
	record.Traffic
	errors int64
}

func (c *counts) add(more counts) {
	c.Packets, c.Bytes, c.errors = c.Packets+more.Packets, c.Bytes+more.Bytes, c.errors+more.errors
}

func (c *counts) values() bencode.Dict {
	return bencode.Dict{"packets": c.Packets, "bytes": c.Bytes, "errors": c.errors}
}

func trafficOf(s record.Stream) record.Traffic {
	const rtpHeader = 12
	return record.Traffic{Packets: relayed(s), Bytes: s.Measured.PayloadBytes + rtpHeader*relayed(s)}
}

func relayed(s record.Stream) int64 {
	m := s.Measured
	return m.PacketsReceived + m.PacketsDuplicate + m.PacketsUnobserved + m.PacketsStray
}

// description puts a call's media lines into rtpengine's terms, and adds up their counts.
type description struct {
	rec       *record.Call
	signalled time.Time
	rtp, rtcp counts
}

func (d *description) medias(leg record.Leg, status []mediarelay.LineStatus, t mediarelay.Transport) bencode.List {
	list := bencode.List{}
	for i, media := range leg.Media {
		var line mediarelay.LineStatus
		if i < len(status) {
			line = status[i]
		}
		// The record also knows the addresses of a line that has been closed.
		line.RTP.Local, line.RTP.Signalled = parseEndpoint(media.Local), parseEndpoint(media.Signalled)
		line.RTP.Remote = parseEndpoint(cmp.Or(media.Remote, media.Signalled))
		values := d.media(leg.Role, media, line, t)
		values["index"] = int64(i + 1)
		list = append(list, values)
	}
	return list
}

func (d *description) media(from record.Role, media record.Media, line mediarelay.LineStatus, t mediarelay.Transport) bencode.Dict {
	rtp, rtcp := counts{errors: line.RTP.Errors}, counts{*cmp.Or(media.RTCP, &record.Traffic{}), line.RTCP.Errors}
	d.rtp.add(rtp)
	d.rtcp.add(rtcp)
	var busiest *record.Stream // Kamailio finds a label's scores by this one SSRC
	for i, s := range d.rec.Streams {
		if s.From == from && s.Media == media.Media {
			if rtp.add(counts{Traffic: trafficOf(s)}); busiest == nil || relayed(s) > relayed(*busiest) {
				busiest = &d.rec.Streams[i]
			}
		}
	}
	suite, direction := *cmp.Or(media.Encryption, new("none")), *cmp.Or(media.Direction, new(""))
	if suite == "none" || suite == "end-to-end" {
		suite = ""
	}
	first := d.stream(line.RTP, rtp, suite, flagIf(true, "RTP"), flagIf(line.Mux, "RTCP"), flagIf(media.ICE != nil, "ICE"))
	second := d.stream(line.RTCP, rtcp, suite, flagIf(true, "RTCP"), flagIf(line.Mux, "fallback RTCP"))
	values := bencode.Dict{"type": media.Media, "streams": bencode.List{first, second}, "flags": slices.Concat(bencode.List{},
		flagIf(direction != "", "initialized"), flagIf(t.Latch == mediarelay.LatchAsymmetric, "asymmetric"),
		// These two are from the relay's point of view.
		flagIf(direction == "sendrecv" || direction == "recvonly", "send"), flagIf(direction == "sendrecv" || direction == "sendonly", "recv"),
		flagIf(line.Mux, "rtcp-mux"), flagIf(media.DTLS != nil, "DTLS-SRTP"), flagIf(suite != "" && media.DTLS == nil, "SDES"), flagIf(media.ICE != nil, "ICE"))}
	setText(values, "protocol", line.Profile)
	if busiest != nil {
		first["SSRC"] = int64(busiest.SSRC)
		setText(values, "codec", encodingOf(busiest))
	}
	return values
}

func flagIf(set bool, flag string) bencode.List {
	if set {
		return bencode.List{flag}
	}
	return nil
}

// encodingOf returns a stream's codec as in an rtpmap attribute; "" if it is unknown.
func encodingOf(s *record.Stream) string {
	if s.Codec == nil || s.ClockRate == nil {
		return ""
	}
	text := *s.Codec + "/" + strconv.FormatUint(uint64(*s.ClockRate), 10)
	if strings.EqualFold(*s.Codec, "opus") { // RFC 7587 §7
		text += "/2"
	}
	return text
}

// stream describes a port. As in rtpengine, the latest signalling stands for the last packet until there is one.
func (d *description) stream(port mediarelay.PortStatus, came counts, suite string, flags ...bencode.List) bencode.Dict {
	values := bencode.Dict{
		"stats": came.values(), "last packet": cmp.Or(port.Heard, d.signalled).Unix(),
		"flags": slices.Concat(append(flags, flagIf(port.Signalled.IsValid(), "filled"), flagIf(!port.Heard.IsZero(), "confirmed"))...),
	}
	setText(values, "crypto suite", suite)
	if port.Local.IsValid() {
		local := endpoint(port.Local)
		values["local port"], values["local address"], values["family"] = local["port"], local["address"], local["family"]
	}
	for key, addr := range map[string]netip.AddrPort{"endpoint": port.Remote, "advertised endpoint": port.Signalled} {
		if addr.IsValid() {
			values[key] = endpoint(addr)
		}
	}
	return values
}

func parseEndpoint(text *string) netip.AddrPort {
	addr, _ := netip.ParseAddrPort(*cmp.Or(text, new(""))) // invalid means unknown
	return addr
}

func endpoint(addr netip.AddrPort) bencode.Dict {
	values := bencode.Dict{"family": "IPv6", "address": addr.Addr().String(), "port": int64(addr.Port())}
	if addr.Addr().Is4() {
		values["family"] = "IPv4"
	}
	return values
}

// sourceScores gives the scores of a stream as it arrived: overall, and in its
// worst and best intervals.
func sourceScores(rec *record.Call, s record.Stream) bencode.Dict {
	m := s.Measured
	values := bencode.Dict{"packets": relayed(s), "cumulative loss": m.PacketsLost}
	overall := record.Interval{PacketsExpected: m.PacketsExpected, PacketsLost: m.PacketsLost, MOSLQ: m.MOSLQ, MOSCQ: m.MOSCQ}
	if mos(overall) == nil {
		return values
	}
	if m.JitterMS != nil {
		overall.JitterMS = &m.JitterMS.Mean
	}
	if a, b := rec.Legs[mediarelay.Caller].RTTMS, rec.Legs[mediarelay.Callee].RTTMS; a != nil && b != nil {
		overall.RTTMS = new(a.Mean + b.Mean)
	}
	scored := slices.DeleteFunc(slices.Clone(s.Timeline), func(i record.Interval) bool { return mos(i) == nil })
	average := scores(overall)
	average["samples"] = int64(len(scored))
	if leg := rec.Legs[slices.Index(roles[:], s.From)].RTTMS; leg != nil {
		setScaled(average, "round-trip time leg", &leg.Mean, 1000)
	}
	values["average MOS"] = average
	if len(scored) == 0 {
		return values
	}
	slices.SortStableFunc(scored, func(a, b record.Interval) int { return cmp.Compare(*mos(a), *mos(b)) })
	for key, i := range map[string]record.Interval{"lowest MOS": scored[0], "highest MOS": scored[len(scored)-1]} {
		extreme := scores(i)
		extreme["reported at"] = s.StartedAt.Add(time.Duration(i.OffsetMS) * time.Millisecond).Unix()
		values[key] = extreme
	}
	return values
}

// mos includes delay where that is known, as rtpengine's does.
func mos(i record.Interval) *float64 { return cmp.Or(i.MOSCQ, i.MOSLQ) }

// scores has MOS in tenths, loss in percent, jitter in ms and round trips in µs.
func scores(i record.Interval) bencode.Dict {
	values := bencode.Dict{}
	setScaled(values, "MOS", mos(i), 10)
	setScaled(values, "jitter", i.JitterMS, 1)
	setScaled(values, "round-trip time", i.RTTMS, 1000)
	if i.PacketsExpected > 0 {
		setScaled(values, "packet loss", new(float64(i.PacketsLost)/float64(i.PacketsExpected)), 100)
	}
	return values
}

func setScaled(values bencode.Dict, key string, value *float64, scale float64) {
	if value != nil {
		values[key] = int64(math.Round(*value * scale))
	}
}
