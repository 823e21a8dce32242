package sip

import (
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// longestPublication is the most seconds that a publisher is told its report will last.
const longestPublication = 3600

// takesAsReport reports whether req is a phone's quality report (RFC 6035) that is to end here.
func (s *Server) takesAsReport(req *sipmsg.Message) bool {
	if s.onReport == nil || req.Method != sipmsg.Publish && req.Method != sipmsg.Notify {
		return false
	}
	event, _ := sipmsg.SplitParams(req.Get("Event"))
	return strings.EqualFold(event, "vq-rtcpxr")
}

// serveReport takes a report from outside a call, once however often it is repeated.
func (s *Server) serveReport(in *stack.Incoming, from *trunk.Trunk) {
	if queue := in.NewQueue(); in.Keep(queue) {
		queue.Do(func() { s.acceptReport(in, from) })
	}
}

// interceptReport takes a request within a call if it is a report, and reports whether it was.
func (s *Server) interceptReport(in *stack.Incoming, from *trunk.Trunk) bool {
	isReport := s.takesAsReport(in.Request)
	if isReport {
		s.acceptReport(in, from)
	}
	return isReport
}

func (s *Server) acceptReport(in *stack.Incoming, from *trunk.Trunk) {
	req := in.Request
	// Without a body it only refreshes or removes an earlier one (RFC 3903 §4.1).
	if len(req.Body) > 0 && !s.onReport(from.Name, req.Body) {
		in.Refuse(refusal.BadReport)
		return
	}
	res := in.Response(200)
	if req.Method == sipmsg.Publish {
		// RFC 3903 §6 requires both, and lets the interval be shortened only.
		expires, err := strconv.ParseUint(req.Get("Expires"), 10, 32)
		if err != nil {
			expires = longestPublication
		}
		res.Add("SIP-ETag", sipmsg.NewTag())
		res.Add("Expires", strconv.FormatUint(min(expires, longestPublication), 10))
	}
	in.Send(res)
}
