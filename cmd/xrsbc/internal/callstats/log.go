package callstats

import (
	"context"
	"log/slog"

	"github.com/xrsbc/xrsbc/store/record"
)

// maxLoggedID is far above any real Call-ID, and keeps a peer from filling the log.
const maxLoggedID = 256

func (s *Stats) logEnd(call *record.Call) {
	attrs := []slog.Attr{
		slog.String("call_id", call.CallID[:min(len(call.CallID), maxLoggedID)]),
		slog.String("id", call.ID),
		slog.String("reason", string(call.End.Reason)),
	}
	for _, leg := range call.Legs {
		attrs = append(attrs, slog.String(string(leg.Role)+"_trunk", leg.Trunk))
	}
	attrs = appendKnown(attrs, "sip_status", call.End.SIPStatus)
	if call.End.Reason != record.Bye {
		attrs = appendKnown(attrs, "detail", call.End.Detail)
	}
	attrs = appendKnown(attrs, "duration_ms", call.DurationMS)
	attrs = appendKnown(attrs, "mos_lq", call.MOSLQ)
	if call.Verdict != nil {
		attrs = append(attrs, slog.String("verdict", call.Verdict.Summary))
	}
	s.log.LogAttrs(context.Background(), levelOf(call), "call ended", attrs...)
}

func appendKnown[T any](attrs []slog.Attr, key string, value *T) []slog.Attr {
	if value == nil {
		return attrs
	}
	return append(attrs, slog.Any(key, *value))
}

func levelOf(call *record.Call) slog.Level {
	switch reason := call.End.Reason; {
	case reason == record.Fault:
		return slog.LevelError
	case call.Verdict != nil, reason == record.MediaTimeout, reason == record.Recovered:
		return slog.LevelWarn
	}
	return slog.LevelInfo
}
