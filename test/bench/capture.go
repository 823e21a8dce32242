//go:build linux

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// The capture is of a trunk with so many calls at once, each lasting so many rounds.
const capturedCalls, capturedRounds = 200, 60 * packetsASec

// A capture is a pcap file of calls with SIP, RTP and RTCP.
type capture struct {
	path           string
	calls, packets int // RTP packets
}

type captureWriter struct {
	capture
	pcap *pcapgo.Writer
	now  time.Time
	left int // bytes

	packet, frame [slotSize]byte // scratch
}

func writeCapture(ctx context.Context, path string, size int) *capture {
	file := must(os.Create(path))
	defer file.Close()
	buffer := bufio.NewWriterSize(file, 1<<20)
	w := &captureWriter{capture: capture{path: path}, pcap: pcapgo.NewWriter(buffer), now: time.Now(), left: size}
	check(w.pcap.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	for w.left > 0 && ctx.Err() == nil {
		w.writeCalls()
	}
	// Sync, so that writing it back does not fall in a run.
	check(errors.Join(ctx.Err(), buffer.Flush(), file.Sync()))
	return &w.capture
}

// writeCalls adds one set of calls, which end early if the file is full.
func (w *captureWriter) writeCalls() {
	phones := newPhones(capturedCalls, packetTime)
	for i, caller := range phones[:capturedCalls] {
		// Each call has ports and sources of its own.
		for side, p := range []*phone{caller, caller.peer} {
			p.index = 2*(w.calls+i) + side
			p.addr = netip.AddrPortFrom(p.addr.Addr(), uint16(firstPort+2*((w.calls+i)%maxCalls)))
		}
		w.writeSIP(caller, "INVITE", 1, false, caller.describe())
		w.writeSIP(caller, "INVITE", 1, true, caller.peer.describe())
		w.writeSIP(caller, "ACK", 1, false, "")
	}
	w.calls += capturedCalls

	start, s := w.now, schedule{len(phones), packetTime}
	for round := 0; round < capturedRounds && (w.left > 0 || round < packetsASec); round++ {
		for stream, p := range phones {
			w.now = start.Add(s.time(s.number(stream, round)))
			w.write(p.addr, p.peer.addr, p.appendRTP(w.packet[:0], round))
			w.packets++
			p.peer.heard = round
			if p.reports(round) {
				report := p.report(round, w.now)
				w.write(rtcpAddr(p.addr), rtcpAddr(p.peer.addr), report)
				p.peer.hearReport(report, w.now)
			}
		}
	}

	for _, caller := range phones[:capturedCalls] {
		w.writeSIP(caller, "BYE", 2, false, "")
		w.writeSIP(caller, "BYE", 2, true, "")
	}
}

// writeSIP adds a caller's request, or the 200 that answers it.
func (w *captureWriter) writeSIP(caller *phone, method string, sequence int, response bool, sdp string) {
	from, to := netip.AddrPortFrom(callerIP, sipPort), netip.AddrPortFrom(calleeIP, sipPort)
	first, toTag, contentType := fmt.Sprintf("%s sip:b@%s SIP/2.0", method, calleeIP), ";tag=b", ""
	if response {
		first, from, to = "SIP/2.0 200 OK", to, from
	} else if method == "INVITE" {
		toTag = ""
	}
	if sdp != "" {
		contentType = "Content-Type: application/sdp\r\n"
	}
	w.now = w.now.Add(10 * time.Microsecond)
	w.write(from, to, fmt.Appendf(nil, "%[1]s\r\nVia: SIP/2.0/UDP %[2]s;branch=z9hG4bK-%[3]s-%[4]s\r\n"+
		"From: <sip:a@%[2]s>;tag=a\r\nTo: <sip:b@%[5]s>%[6]s\r\nCall-ID: %[3]s\r\nCSeq: %[7]d %[4]s\r\n"+
		"Contact: <sip:%[8]s>\r\n%[9]sContent-Length: %[10]d\r\n\r\n%[11]s",
		first, callerIP, callID(caller), method, calleeIP, toTag, sequence, from, contentType, len(sdp), sdp))
}

func (w *captureWriter) write(from, to netip.AddrPort, payload []byte) {
	const recordHeader = 16
	frame := appendFrame(w.frame[:0], from, to, payload)
	w.left -= recordHeader + len(frame)
	check(w.pcap.WritePacket(gopacket.CaptureInfo{Timestamp: w.now, CaptureLength: len(frame), Length: len(frame)}, frame))
}
