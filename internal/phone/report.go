package phone

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtcp"
)

// SendReport sends one compound RTCP packet, of an SR or RR, a CNAME and the
// configured XR blocks, and returns once it has crossed the impaired path.
func (m *Media) SendReport(ctx context.Context) error {
	datagram, err := rtcp.Marshal(m.compound())
	if err != nil {
		return err
	}
	return m.outgoing.await(ctx, m.outgoing.Delay, func() error { return m.write(&m.remoteRTCP, datagram) })
}

// RoundTrip returns the latest round-trip time that RTCP has shown, or zero.
func (m *Media) RoundTrip() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.roundTrip
}

func (m *Media) reportEvery(ctx context.Context, interval time.Duration) {
	for {
		select {
		case <-time.After(interval):
			_ = m.SendReport(ctx) // fails until there is a remote address
		case <-ctx.Done():
			return
		}
	}
}

func (m *Media) compound() []rtcp.Packet {
	m.mu.Lock()
	defer m.mu.Unlock()
	now, self := time.Now(), m.config.SSRC
	var reports []rtcp.ReceptionReport
	for ssrc, source := range m.sources {
		if source.received > 0 {
			reports = append(reports, source.report(ssrc, now))
		}
	}
	packets := []rtcp.Packet{
		&rtcp.ReceiverReport{SSRC: self, Reports: reports},
		rtcp.NewCNAMESourceDescription(self, fmt.Sprintf("phone-%08x", self)),
	}
	if m.sent.packets > 0 {
		packets[0] = &rtcp.SenderReport{
			SSRC:        self,
			NTPTime:     ntp(now),
			RTPTime:     m.sent.timestamp + uint32(now.Sub(m.sent.sampledAt)/sampleTime),
			PacketCount: m.sent.packets,
			OctetCount:  m.sent.packets * samplesPerPacket,
			Reports:     reports,
		}
	}
	if blocks := m.blocks(reports, now); len(blocks) > 0 {
		packets = append(packets, &rtcp.ExtendedReport{SenderSSRC: self, Reports: blocks})
	}
	return packets
}

func (m *Media) blocks(heard []rtcp.ReceptionReport, now time.Time) []rtcp.ReportBlock {
	var blocks []rtcp.ReportBlock
	if slices.Contains(m.config.Blocks, rtcp.ReceiverReferenceTimeReportBlockType) {
		blocks = append(blocks, &rtcp.ReceiverReferenceTimeReportBlock{NTPTimestamp: ntp(now)})
	}
	if slices.Contains(m.config.Blocks, rtcp.DLRRReportBlockType) && len(m.references) > 0 {
		answers := &rtcp.DLRRReportBlock{}
		for ssrc, reference := range m.references {
			answers.Reports = append(answers.Reports,
				rtcp.DLRRReport{SSRC: ssrc, LastRR: reference.middle, DLRR: reference.held(now)})
		}
		blocks = append(blocks, answers)
	}
	if slices.Contains(m.config.Blocks, rtcp.VoIPMetricsReportBlockType) {
		for _, report := range heard {
			blocks = append(blocks, voipMetrics(report.SSRC, m.received.RTP, m.roundTrip))
		}
	}
	return blocks
}

// noteRTCP keeps the times that later reports echo, and reads the echoes of our own.
func (m *Media) noteRTCP(packets []rtcp.Packet, at time.Time) {
	for _, packet := range packets {
		var reports []rtcp.ReceptionReport
		switch p := packet.(type) {
		case *rtcp.SenderReport:
			if source := m.source(p.SSRC); source != nil {
				source.senderReport = stamp{middle(p.NTPTime), at}
			}
			reports = p.Reports
		case *rtcp.ReceiverReport:
			reports = p.Reports
		case *rtcp.ExtendedReport:
			m.noteXR(p, at)
		}
		for _, report := range reports {
			m.noteEcho(report.SSRC, report.LastSenderReport, report.Delay, at)
		}
	}
}

func (m *Media) noteXR(report *rtcp.ExtendedReport, at time.Time) {
	for _, block := range report.Reports {
		switch b := block.(type) {
		case *rtcp.ReceiverReferenceTimeReportBlock:
			if _, known := m.references[report.SenderSSRC]; known || len(m.references) < maxSources {
				m.references[report.SenderSSRC] = stamp{middle(b.NTPTimestamp), at}
			}
		case *rtcp.DLRRReportBlock:
			for _, answer := range b.Reports {
				m.noteEcho(answer.SSRC, answer.LastRR, answer.DLRR, at)
			}
		}
	}
}

// noteEcho takes a round-trip sample (RFC 3550 §6.4.1, RFC 3611 §4.5).
func (m *Media) noteEcho(ssrc, echoed, held uint32, at time.Time) {
	if units := int32(middle(ntp(at)) - echoed - held); ssrc == m.config.SSRC && echoed != 0 && units >= 0 {
		m.roundTrip = time.Duration(units) * time.Second >> 16
	}
}

// A stamp is the middle of an NTP time that a peer sent, and when it came.
type stamp struct {
	middle uint32
	at     time.Time
}

// held returns the stamp's age in 1/65536 s, or zero if there is none.
func (s stamp) held(now time.Time) uint32 {
	if s.at.IsZero() {
		return 0
	}
	return uint32(now.Sub(s.at).Seconds() * (1 << 16))
}

func ntp(t time.Time) uint64 {
	const unixEpoch = 2208988800 // seconds since 1900
	return uint64(t.Unix()+unixEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}

func middle(ntp uint64) uint32 { return uint32(ntp >> 16) }
