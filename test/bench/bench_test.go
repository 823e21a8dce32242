//go:build linux

package main

import (
	"bytes"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func TestSchedule(t *testing.T) {
	s := schedule{4000, packetTime}
	equal(t, "packets of 2,000 calls in an hour", s.due(time.Hour), 200_000*3600)
	equal(t, "packets in a millisecond", s.due(time.Millisecond), 200)
	equal(t, "time between a stream's packets", s.time(s.number(7, 4))-s.time(s.number(7, 3)), 20*time.Millisecond)
}

func TestLedger(t *testing.T) {
	l := newLedger(10, 260)
	equal(t, "a packet that was not sent is taken", l.deliver(20, time.Second), false)
	l.send(0, 260, time.Second)
	l.deliver(0, 3*time.Second) // in the warm-up
	for i := range 200 {
		l.deliver(10+i, time.Second+time.Duration(i+1)*10*time.Microsecond)
	}
	equal(t, "a duplicate is taken", l.deliver(10, time.Second), false)
	equal(t, "a packet past the last is taken", l.deliver(260, time.Second), false)
	equal(t, "loss", l.lostPercent(), 20)
	equal(t, "p99", l.percentile(99), 1980*time.Microsecond)
	equal(t, "p100", l.percentile(100), 2000*time.Microsecond)
	equal(t, "first packet after the last loss", l.settled().Truncate(time.Millisecond), 1020*time.Millisecond)
	l.deliver(259, 2*time.Second)
	equal(t, "last late packet", l.settled(), 2*time.Second)
}

func TestFramesAreAsGopacketMakesThem(t *testing.T) {
	p := newPhones(1, packetTime)[0]
	for size := range 200 {
		ip := &layers.IPv4{Version: 4, TOS: 0xb8, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: net.IP(callerIP.AsSlice()), DstIP: net.IP(calleeIP.AsSlice())}
		udp := &layers.UDP{SrcPort: firstPort, DstPort: firstPort}
		want := gopacket.NewSerializeBuffer()
		if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
			t.Fatal(err)
		}
		if err := gopacket.SerializeLayers(want, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp, gopacket.Payload(sound[:size])); err != nil {
			t.Fatal(err)
		}
		if got := appendFrame(nil, p.addr, p.peer.addr, sound[:size])[ethernetHeader:]; !bytes.Equal(got, want.Bytes()) {
			t.Fatalf("got  %x\nwant %x", got, want.Bytes())
		}
	}
}

func TestAnyChangeIsNoticed(t *testing.T) {
	const round = 70_000 // past a wrap
	p := newPhones(1, packetTime)[0]
	packet := p.appendRTP(nil, round)
	frame := appendFrame(nil, p.addr, p.peer.addr, packet)
	to, payload, intact := parseFrame(frame, true)
	if got, known := p.recognise(payload); !intact || !known || got != round || to != p.peer.addr {
		t.Fatalf("read round %d for %v (%v, %v)", got, to, intact, known)
	}
	_, known := p.peer.recognise(packet)
	equal(t, "another phone's packet is taken", known, false)

	flip := func(b []byte, i int) []byte { return slices.Concat(b[:i], []byte{b[i] ^ 1}, b[i+1:]) }
	for i := range packet {
		_, known := p.recognise(flip(packet, i))
		equal(t, "a changed packet is taken", known, false)
	}
	for i := ethernetHeader; i < len(frame); i++ {
		_, _, intact := parseFrame(flip(frame, i), true)
		equal(t, "a changed frame is taken", intact, false)
	}
}

func TestJudge(t *testing.T) {
	r := results{
		"ours":       {{packetCost: 2, lost: 0}, {packetCost: 1, lost: 0.01}, {packetCost: 9, lost: 0}},
		"theirs":     {{packetCost: 16}, {packetCost: 20}, {packetCost: 18}},
		"overloaded": {{packetCost: 40}, {packetCost: 40, lost: 30}, {packetCost: 40}},
		"starved":    {{lost: 0, offered: 80}},
		"negative":   {{packetCost: -1}},
		"disturbed":  {{lost: 0, background: 50}},
	}
	for target, want := range map[target]string{
		{packetCost, "ours", "theirs", 8}:     "met",
		{packetCost, "ours", "theirs", 9}:     "MISSED",
		{lost, "ours", "", 0}:                 "MISSED",
		{packetCost, "ours", "overloaded", 8}: "not judged",
		{lost, "disturbed", "", 0}:            "not judged",
		{packetCost, "negative", "", 1}:       "not judged",
		{lost, "starved", "", 0}:              "not judged",
	} {
		if _, verdict := r.judge(target); !strings.HasPrefix(verdict, want) {
			t.Errorf("%v: %s, want %s", target, verdict, want)
		}
	}
	equal(t, "median of four", series{4, 1, 2, 8}.median(), 3)
}
