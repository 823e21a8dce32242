package quality

import (
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// Offer notes the payload types that one side's SDP says it receives. The other
// side may use them before its answer arrives.
func (l *Line) Offer(from packet.Side, media *sdpxr.Media) {
	f := &l.flows[from.Other()]
	for _, format := range media.Formats {
		i := f.formatIndex(format.PayloadType)
		switch {
		case i >= 0:
			f.formats[i] = format
		case format != sdpxr.StaticFormat(format.PayloadType):
			f.formats = append(f.formats, format)
		}
	}
	l.forgetFormats()
}

// updateFormat looks up the format of a stream's latest packet.
func (l *Line) updateFormat(s *stream, o *meter.Observation) {
	if isEvent(s.format.Name) {
		s.claims.settled = int32(s.packets) + settlingPackets/2
	}
	s.payloadType, s.format, s.hasFormat = o.PayloadType, l.format(s.from, o.PayloadType), true
	if isRedundant(s.format.Name) {
		// Each packet names the codec inside it, whose payload is out of the meter's sight.
		s.format, s.hasFormat = l.primaryFormat(s.from, s.format, o.Payload), false
		s.format.Encrypted = true
	}
}

// format looks a payload type up as its receiver numbers them (RFC 3264 §5.1),
// or failing that as its sender does.
func (l *Line) format(from packet.Side, payloadType uint8) meter.Format {
	format := sdpxr.StaticFormat(payloadType)
	for _, side := range [...]packet.Side{from, from.Other()} {
		if i := l.flows[side].formatIndex(payloadType); i >= 0 {
			format = l.flows[side].formats[i]
			break
		}
	}
	return meter.Format{Name: format.Name, ClockRate: format.ClockRate, Video: l.kind == "video", Encrypted: l.Encrypted()}
}

func isRedundant(encoding string) bool { return strings.EqualFold(encoding, "red") }

// primaryFormat returns the format of the last block in a RED payload (RFC 2198 §3).
// If that cannot be read, it is the first codec in the SDP with the same clock.
func (l *Line) primaryFormat(from packet.Side, red meter.Format, payload []byte) meter.Format {
	const moreFollow, headerSize = 0x80, 4
	for at := 0; at < min(len(payload), meter.HeadBytes) && !red.Encrypted; at += headerSize {
		if payload[at]&moreFollow != 0 {
			continue
		}
		if primary := l.format(from, payload[at]); primary.ClockRate == red.ClockRate && !isRedundant(primary.Name) {
			return primary
		}
		break
	}
	red.Name = ""
	for _, f := range l.flows[from].formats {
		if f.ClockRate == red.ClockRate && !isRedundant(f.Name) && !isEvent(f.Name) && !strings.EqualFold(f.Name, "CN") {
			red.Name = f.Name
			break
		}
	}
	return red
}

func (f *flow) formatIndex(payloadType uint8) int {
	return slices.IndexFunc(f.formats, func(p sdpxr.Format) bool { return p.PayloadType == payloadType })
}

// forgetFormats makes each stream look its format up again.
func (l *Line) forgetFormats() {
	for i := range l.flows {
		for _, s := range l.flows[i].streams {
			s.hasFormat = false
		}
	}
}
