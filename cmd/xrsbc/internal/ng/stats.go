package ng

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strconv"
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
	for _, b := range branches {
		if r := recordOf(b); rec == nil || compareBranches(r, rec) >= 0 {
			winner, rec = b, r
		}
	}
	tags, sources := bencode.Dict{}, bencode.Dict{}
	for side, p := range winner.Peers {
		values := bencode.Dict{"tag": p.Tag, "created": c.Started.Unix(), "medias": medias(rec, rec.Legs[side])}
		if p.Label != "" {
			values["label"] = p.Label
		}
		if other := winner.Peers[mediarelay.Side(side).Other()].Tag; other != "" {
			values["in dialogue with"] = other
		}
		tags[p.Tag] = values
	}
	for _, stream := range rec.Streams {
		sources[strconv.FormatUint(uint64(stream.SSRC), 10)] = sourceScores(rec, stream)
	}
	return bencode.Dict{
		"created": c.Started.Unix(), "last signal": winner.Signalled.Unix(), "tags": tags, "SSRC": sources,
		"totals": totals(rec),
	}
}

// totals counts what both peers sent.
func totals(rec *record.Call) bencode.Dict {
	const rtpHeader = 12
	var rtp, rtcp record.Traffic
	for _, s := range rec.Streams {
		rtp.Packets += relayed(s)
		rtp.Bytes += s.Measured.PayloadBytes + rtpHeader*relayed(s)
	}
	for _, leg := range rec.Legs {
		for _, media := range leg.Media {
			if media.RTCP != nil {
				rtcp.Packets += media.RTCP.Packets
				rtcp.Bytes += media.RTCP.Bytes
			}
		}
	}
	return bencode.Dict{
		"RTP":  bencode.Dict{"packets": rtp.Packets, "bytes": rtp.Bytes},
		"RTCP": bencode.Dict{"packets": rtcp.Packets, "bytes": rtcp.Bytes},
	}
}

func relayed(s record.Stream) int64 {
	m := s.Measured
	return m.PacketsReceived + m.PacketsDuplicate + m.PacketsUnobserved + m.PacketsStray
}

func medias(rec *record.Call, leg record.Leg) bencode.List {
	list := bencode.List{}
	for i, media := range leg.Media {
		values := bencode.Dict{"flags": bencode.List{"RTP"}}
		if local := endpoint(media.Local); local != nil {
			values["local port"], values["local address"], values["family"] = local["port"], local["address"], local["family"]
		}
		if remote := endpoint(cmp.Or(media.Remote, media.Signalled)); remote != nil {
			values["endpoint"] = remote
		}
		if signalled := endpoint(media.Signalled); signalled != nil {
			values["advertised endpoint"] = signalled
		}
		// Kamailio finds a label's scores by this one SSRC, so it is the busiest.
		var packets, most int64
		for _, s := range rec.Streams {
			if s.From != leg.Role || s.Media != media.Media {
				continue
			}
			if packets += relayed(s); relayed(s) > most {
				most, values["SSRC"] = relayed(s), int64(s.SSRC)
			}
		}
		values["stats"] = bencode.Dict{"packets": packets}
		list = append(list, bencode.Dict{"index": int64(i + 1), "type": media.Media, "streams": bencode.List{values}})
	}
	return list
}

func endpoint(text *string) bencode.Dict {
	addr, err := netip.ParseAddrPort(*cmp.Or(text, new("")))
	if err != nil {
		return nil
	}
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
