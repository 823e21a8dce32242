package sip

import (
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// longestPublication is the most seconds that a publisher is told its report will last.
const longestPublication = 3600

// takesAsReport reports whether req is a phone's quality report (RFC 6035) that is to end here.
func (s *Server) takesAsReport(req *message.Message) bool {
	if s.onReport == nil || req.Method != message.Publish && req.Method != message.Notify {
		return false
	}
	event, _ := message.SplitParams(req.Get("Event"))
	return strings.EqualFold(event, "vq-rtcpxr")
}

// serveReport takes a report from outside a call, once however often it is repeated.
func (s *Server) serveReport(in *incoming, from *trunk) {
	if queue := in.newQueue(); in.keep(queue) {
		queue.Do(func() { in.acceptReport(from) })
	}
}

func (in *incoming) acceptReport(from *trunk) {
	req := in.request
	// Without a body it only refreshes or removes an earlier one (RFC 3903 §4.1).
	if len(req.Body) > 0 && !in.srv.onReport(from.Name, req.Body) {
		in.refuse(refusal.BadReport)
		return
	}
	res := in.response(200)
	if req.Method == message.Publish {
		// RFC 3903 §6 requires both, and lets the interval be shortened only.
		expires, err := strconv.ParseUint(req.Get("Expires"), 10, 32)
		if err != nil {
			expires = longestPublication
		}
		res.Add("SIP-ETag", message.NewTag())
		res.Add("Expires", strconv.FormatUint(min(expires, longestPublication), 10))
	}
	in.send(res)
}
