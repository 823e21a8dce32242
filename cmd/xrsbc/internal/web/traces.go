package web

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// Traces is where a node has its calls' SIP and RTCP.
type Traces struct {
	Keep trace.Keep
	// Find returns nil for a call that has none. It may itself be nil.
	Find func(ctx context.Context, id string) (*trace.Trace, error)
}

type ladder struct {
	Messages    []message `json:"messages"`
	Omitted     int       `json:"messages_omitted"`
	RTCPPackets int       `json:"rtcp_packets"`
	Notes       []string  `json:"notes"`
}

type message struct {
	Time          time.Time        `json:"time"`
	Leg           record.Role      `json:"leg"`
	Direction     record.Direction `json:"direction"`
	Transport     string           `json:"transport"`
	From          string           `json:"from"`
	To            string           `json:"to"`
	StartLine     string           `json:"start_line"`
	CSeq          string           `json:"cseq"`
	Text          string           `json:"text"`
	BytesOmitted  int              `json:"bytes_omitted"`
	OmittedBefore int              `json:"omitted_before"`
}

func messageOf(p *trace.Packet) message {
	from, to := p.Ends()
	line, _, _ := bytes.Cut(bytes.TrimLeft(p.Data, "\r\n"), []byte("\n"))
	skimmed, _ := sipmsg.Skim(p.Data)
	m := message{
		Time: p.Time, Leg: record.Caller, Direction: record.Inbound, Transport: p.Kind.String(), From: from.String(), To: to.String(),
		StartLine: string(bytes.TrimSpace(line)), CSeq: skimmed.Get("CSeq"), Text: string(p.Data), BytesOmitted: p.Clipped,
	}
	if p.Callee {
		m.Leg = record.Callee
	}
	if p.Sent {
		m.Direction = record.Outbound
	}
	return m
}

func (s *Server) callSIP(w http.ResponseWriter, r *http.Request) error {
	t, whyNone, err := s.findTrace(r)
	if err != nil {
		return err
	}
	if t == nil {
		return writeJSON(w, http.StatusOK, ladder{Messages: []message{}, Notes: []string{whyNone}})
	}
	answer := ladder{Messages: []message{}, Omitted: t.Cut, RTCPPackets: len(t.RTCP), Notes: notesOn(t)}
	for i := range t.SIP {
		answer.Messages = append(answer.Messages, messageOf(&t.SIP[i]))
		if i == t.CutAt {
			answer.Messages[i].OmittedBefore = t.Cut
		}
	}
	return writeJSON(w, http.StatusOK, answer)
}

// notesOn says what a trace lacks.
func notesOn(t *trace.Trace) []string {
	notes := []string{}
	note := func(applies bool, format string, args ...any) {
		if applies {
			notes = append(notes, fmt.Sprintf(format, args...))
		}
	}
	note(t.NoSIP, "A proxy controlled this call over ng, so its SIP did not pass through xrsbc. The capture has only RTCP.")
	note(t.Resumed, "The call was resumed after a restart or a takeover, and the trace starts there.")
	note(t.Cut > 0, "The trace was cut to its bound: it has the beginning and the end, and lacks %d of the messages between.", t.Cut)
	note(t.Dropped > 0, "The node's memory for traces was full, so this one lacks %d of its packets.", t.Dropped)
	note(t.OmittedRTCP > 0, "The capture has %d of the call's %d RTCP packets.", len(t.RTCP), len(t.RTCP)+t.OmittedRTCP)
	return notes
}

func (s *Server) callCapture(w http.ResponseWriter, r *http.Request) error {
	t, whyNone, err := s.findTrace(r)
	if err != nil {
		return err
	}
	if t == nil {
		return failure{http.StatusNotFound, errors.New(whyNone)}
	}
	file, err := capture.FromTrace(t)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": liveID(r) + ".pcap"}))
	write(w, http.StatusOK, "application/vnd.tcpdump.pcap", file)
	return nil
}

// findTrace returns the trace of the call that a request names, or else why it has none.
func (s *Server) findTrace(r *http.Request) (t *trace.Trace, whyNone string, err error) {
	id := liveID(r)
	_, err = s.read(r.Context(), nil, store.Query{}, func(ctx context.Context, _ *store.Reader, _ store.Query) (_ any, err error) {
		if find := s.cfg.Traces.Find; find != nil {
			if t, err = find(ctx, id); t != nil || err != nil {
				return nil, err
			}
		}
		whyNone, err = s.explainNoTrace(ctx, id)
		return nil, err
	})
	if errors.Is(err, store.ErrNotFound) {
		return nil, "", failf(http.StatusNotFound, "no record, and no call in progress on this node, has that ID")
	} else if err != nil {
		return nil, "", failf(http.StatusServiceUnavailable, "the trace cannot be read at present: %w", err)
	}
	return t, whyNone, nil
}

func (s *Server) explainNoTrace(ctx context.Context, id string) (string, error) {
	const off = "No trace is kept, because trace.keep is none."
	if s.cfg.Calls.Find(id) != nil {
		return off, nil
	}
	call, err := s.cfg.Local.Get(ctx, id)
	if err != nil && s.cfg.Redis != nil {
		if call, err = s.cfg.Redis.Get(ctx, id); err == nil && call.Node != s.cfg.Node {
			return fmt.Sprintf("Node %s carried this call. A trace stays on its own node, so ask that one.", call.Node), nil
		} else if err == nil {
			return "This node no longer has the call's record, and a trace goes with its record.", nil
		}
	}
	switch keep := s.cfg.Traces.Keep; {
	case err != nil:
		return "", err
	case keep == trace.KeepNone:
		return off, nil
	case !keep.Wants(call):
		return "No trace was kept, because the call neither failed nor has a verdict. To keep every call's, set trace.keep to all.", nil
	case !slices.ContainsFunc(call.Legs, func(l record.Leg) bool { return l.Signalling != nil }):
		return "This call has no trace. Under ng its SIP does not pass through xrsbc, and no RTCP was kept.", nil
	}
	return "This call has no trace. Traces were off when it ended, or the node crashed or its disk failed before this one was stored.", nil
}
