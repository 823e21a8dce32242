//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/srtp/v3"
)

const (
	packetTime   = 20 * time.Millisecond
	packetsASec  = int(time.Second / packetTime)
	payloadSize  = 160 // and so many ticks of the RTP clock
	rtpHeader    = 12
	reportPeriod = 5 * time.Second // RFC 3550 §6.2
	// longPacketTime is for more calls than one CPU could otherwise play and relay. No longer one fits a frame.
	longPacketTime = 9 * packetTime
	firstPort      = 10000
	// maxCalls is what a relay's 20,000 ports can hold.
	maxCalls = 5000
	// xrAttribute asks for xrsbc's default blocks.
	xrAttribute = "a=rtcp-xr:voip-metrics rcvr-rtt=all"
)

// sound is µ-law noise at about the level of speech. Every payload is a piece of it.
var sound = func() []byte {
	random := rand.New(rand.NewPCG(1, 2))
	b := make([]byte, 1<<14)
	for i := range b {
		b[i] = byte(random.Uint32()) | 0x20
	}
	return b
}()

// A phone sends one G.711 stream. What it sends follows from its index and the
// packet's number, the round, so the receiver can check every byte.
type phone struct {
	index         int
	peer          *phone
	addr          netip.AddrPort // of its RTP; RTCP has the next port
	relay         netip.AddrPort // where it sends
	ptime         time.Duration
	mux           bool   // RTCP shares RTP's port
	keys          keying // nil for plain RTP
	send, receive *srtp.Context

	// What it has heard, for its reports.
	heard      int // the peer's latest round
	lastSR     uint32
	lastSRTime time.Time
}

// newPhones returns the callers and then their callees.
func newPhones(calls int, ptime time.Duration) []*phone {
	phones := make([]*phone, 2*calls)
	for i := range calls {
		port := uint16(firstPort + 2*i)
		caller := &phone{index: i, addr: netip.AddrPortFrom(callerIP, port), ptime: ptime}
		caller.peer = &phone{index: calls + i, addr: netip.AddrPortFrom(calleeIP, port), ptime: ptime, peer: caller}
		phones[i], phones[calls+i] = caller, caller.peer
	}
	return phones
}

func (p *phone) describe() string {
	profile, crypto := "RTP/AVP", ""
	if p.keys != nil {
		profile, crypto = p.keys.describe()
	}
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %[2]d %[3]s 0\r\n"+
		"a=rtpmap:0 PCMU/8000\r\na=ptime:%[4]d\r\na=sendrecv\r\n%[5]s\r\n%[6]s",
		p.addr.Addr(), p.addr.Port(), profile, p.ptime.Milliseconds(), xrAttribute, crypto)
}

var audioLine = regexp.MustCompile(`m=audio (\d+) `)

// learn reads the SDP that the relay has for this phone.
func (p *phone) learn(sdp string) {
	match := audioLine.FindStringSubmatch(sdp)
	if match == nil {
		failf("the relay's SDP has no audio:\n%s", sdp)
	}
	p.relay = must(netip.ParseAddrPort(relayIP.String() + ":" + match[1]))
	if p.keys != nil {
		p.keys.learn(p, sdp)
	}
}

// rtcpAddr returns where RTCP goes on this phone's leg, if RTP goes to rtp.
func (p *phone) rtcpAddr(rtp netip.AddrPort) netip.AddrPort {
	if p.mux {
		return rtp
	}
	return rtcpAddr(rtp)
}

// size is that of a payload, in bytes and in ticks of the RTP clock.
func (p *phone) size() int { return payloadSize * int(p.ptime/packetTime) }

func (p *phone) ssrc() uint32 { return uint32(p.index+1) * 0x9e3779b1 }

// sequence has its cycles in the upper half. Streams start far apart, so a few wrap.
func (p *phone) sequence(round int) uint32 { return p.ssrc()>>16 + uint32(round) }

func (p *phone) timestamp(round int) uint32 { return ^p.ssrc() + uint32(round*p.size()) }

func (p *phone) appendRTP(b []byte, round int) []byte {
	b = append(b, 0x80, 0)
	b = binary.BigEndian.AppendUint16(b, uint16(p.sequence(round)))
	b = binary.BigEndian.AppendUint32(b, p.timestamp(round))
	b = binary.BigEndian.AppendUint32(b, p.ssrc())
	return append(b, sound[(p.index*37+round*p.size())%(len(sound)-p.size()):][:p.size()]...)
}

// recognise returns the round of a packet, if it is exactly one of this phone's.
func (p *phone) recognise(packet []byte) (round int, ok bool) {
	if len(packet) < rtpHeader {
		return 0, false
	}
	round = int(binary.BigEndian.Uint32(packet[4:])-p.timestamp(0)) / p.size()
	var want [slotSize]byte
	return round, bytes.Equal(packet, p.appendRTP(want[:0], round))
}

// reports says whether RTCP follows a round's packet. The phones take turns.
func (p *phone) reports(round int) bool {
	period := int(reportPeriod / p.ptime)
	return (round+p.index)%period == period-1
}

// report returns a compound packet as from a phone that has agreed to XR.
func (p *phone) report(round int, now time.Time) []byte {
	const ntpEpoch = 2208988800
	ntp := uint64(now.Unix()+ntpEpoch)<<32 | uint64(now.Nanosecond())<<32/1e9
	reception := rtcp.ReceptionReport{SSRC: p.peer.ssrc(), LastSequenceNumber: p.peer.sequence(p.heard), Jitter: 8}
	if p.lastSR != 0 {
		reception.LastSenderReport, reception.Delay = p.lastSR, uint32(now.Sub(p.lastSRTime).Seconds()*(1<<16))
	}
	return must(rtcp.Marshal([]rtcp.Packet{
		&rtcp.SenderReport{
			SSRC: p.ssrc(), NTPTime: ntp, RTPTime: p.timestamp(round),
			PacketCount: uint32(round + 1), OctetCount: uint32((round + 1) * p.size()), Reports: []rtcp.ReceptionReport{reception},
		},
		rtcp.NewCNAMESourceDescription(p.ssrc(), p.addr.String()),
		&rtcp.ExtendedReport{SenderSSRC: p.ssrc(), Reports: []rtcp.ReportBlock{
			&rtcp.ReceiverReferenceTimeReportBlock{NTPTimestamp: ntp},
			&rtcp.VoIPMetricsReportBlock{
				SSRC: p.peer.ssrc(), EndSystemDelay: 60, SignalLevel: 127, NoiseLevel: 127, RERL: 127, Gmin: 16,
				RFactor: 93, ExtRFactor: 127, MOSLQ: 44, MOSCQ: 44, JBNominal: 40, JBMaximum: 80, JBAbsMax: 200,
			},
		}},
	}))
}

// hearReport notes the peer's SR, and counts the XR packets that VoIP Metrics lead.
// Only a relay's do, as a phone's start with block 4.
func (p *phone) hearReport(compound []byte, at time.Time) (injected int, ok bool) {
	for len(compound) >= 4 {
		size := 4 + 4*int(binary.BigEndian.Uint16(compound[2:]))
		if size > len(compound) {
			return injected, false
		}
		kind, fromPeer := rtcp.PacketType(compound[1]), size >= 8 && binary.BigEndian.Uint32(compound[4:]) == p.peer.ssrc()
		switch {
		case kind == rtcp.TypeSenderReport && fromPeer && size >= 16:
			p.lastSR, p.lastSRTime = binary.BigEndian.Uint32(compound[10:]), at
		case kind == rtcp.TypeExtendedReport && size > 8 && compound[8] == rtcp.VoIPMetricsReportBlockType:
			injected++
		}
		compound = compound[size:]
	}
	return injected, len(compound) == 0
}
