package transaction

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

func (r *rig) respond(s *Server, status int) {
	r.do(func() {
		if !s.Respond(response(s.key.method, status)) {
			r.note("too late")
		}
	})
}

func TestServerRetransmitsUntilTimeout(t *testing.T) {
	noAck := "32 " + ErrNoAck.Error()
	for _, c := range []struct {
		protocol transport.Protocol
		status   int
		want     []string
	}{
		{transport.UDP, 486, each("486", cappedAtT2...)},
		{transport.TCP, 486, each("486", 0)},
		{transport.UDP, 200, append(each("200", cappedAtT2...), noAck)},
		{transport.TCP, 200, append(each("200", cappedAtT2...), noAck)},
	} {
		run(t, c.protocol, func(r *rig) {
			r.respond(r.server(request(invite)), c.status)
			r.endsAt(32)
			r.expect(c.want...)
		})
	}
}

func TestRejectedInvite(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		s := r.server(request(invite))
		r.deliver(request(invite))
		r.at(1).respond(s, 180)
		r.at(2).deliver(request(invite))
		r.at(3).respond(s, 486)
		r.respond(s, 200)
		r.respond(s, 180)
		r.at(4).deliver(request(invite))
		r.at(4.25).deliver(request(sipmsg.Ack))
		r.at(6).deliver(request(sipmsg.Ack))
		r.deliver(request(invite))
		r.endsAt(9.25)
		r.expect("1 180", "2 180", "3 486", "3 too late", "3 too late", "3.5 486", "4 486")
	})
}

func TestAcceptedInvite(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		s := r.server(request(invite))
		r.respond(s, 200)
		if r.at(1).deliver(request(sipmsg.Ack)) {
			t.Error("the ACK of a 2xx, with the INVITE's branch, was kept from the dialog")
		}
		r.do(s.Acked)
		if !r.at(20).deliver(request(invite)) {
			t.Error("a repeated INVITE looks new")
		}
		r.endsAt(32)
		r.expect("0 200", "0.5 200")
	})
}

func TestNonInviteServer(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		s := r.server(request(bye))
		if _, err := r.NewServer(r.queue, request(bye), r.flow, ""); !errors.Is(err, ErrExists) {
			t.Errorf("second transaction: %v", err)
		}
		r.deliver(request(bye))
		r.at(1).respond(s, 200)
		r.at(30).deliver(request(bye))
		r.endsAt(33)
		r.expect("1 200", "30 200")
	})
	run(t, transport.TCP, func(r *rig) {
		r.respond(r.server(request(bye)), 200)
		if r.Len() != 0 {
			t.Error("timer J is not zero on TCP")
		}
	})
}

func TestCancelIsAnsweredWithTheInvitesTag(t *testing.T) {
	run(t, transport.TCP, func(r *rig) {
		s := r.server(request(invite))
		r.deliver(request(sipmsg.Cancel))
		r.at(1).deliver(request(sipmsg.Cancel))
		r.at(2).respond(s, 487)
		r.deliver(request(sipmsg.Ack))
		r.expect("0 200", "0 cancelled", "1 200", "2 487")
		if !strings.Contains(r.sent[0], ";tag=ours\r\nCall-ID: c1\r\nCSeq: 7 CANCEL\r\n") {
			t.Errorf("response to CANCEL:\n%s", r.sent[0])
		}
	})
}

func TestCancelAfterTheAnswerChangesNothing(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		s := r.server(request(invite))
		r.respond(s, 200)
		r.do(s.Acked)
		r.at(1).deliver(request(sipmsg.Cancel))
		r.expect("0 200", "1 200")
	})
}

func TestServerReportsATransportErrorOnce(t *testing.T) {
	run(t, transport.TCP, func(r *rig) {
		r.sendErr = errors.New("refused")
		s := r.server(request(invite))
		r.respond(s, 180)
		r.respond(s, 183)
		r.respond(s, 500)
		r.expect("0 180", "0 refused", "0 183", "0 500")
	})
}

func TestRequestMatching(t *testing.T) {
	const old, bare = "SIP/2.0/UDP a.invalid", "SIP/2.0/UDP a.invalid;branch=z9hG4bK"
	via := func(method, value string) *sipmsg.Message { return with(request(method), "Via", value) }
	for name, c := range map[string]struct {
		first, second *sipmsg.Message
		same          bool
	}{
		"spelling":           {request(invite), via(invite, "SIP/2.0/UDP A.Invalid ; BRANCH = z9hG4bK1"), true},
		"branch":             {request(invite), via(invite, bare+"2"), false},
		"sent-by":            {request(invite), via(invite, old+":5062;branch=z9hG4bK1"), false},
		"method":             {request(invite), request(bye), false},
		"branch used again":  {request(invite), with(request(invite), "Call-ID", "c2"), false},
		"repeated CANCEL":    {request(sipmsg.Cancel), request(sipmsg.Cancel), true},
		"2543 repeat":        {via(invite, old), via(invite, old), true},
		"2543 ACK":           {via(invite, old), with(via(sipmsg.Ack, old), "To", "<sip:2000@b.invalid>;tag=t1"), true},
		"2543 CANCEL":        {via(invite, old), via(sipmsg.Cancel, old), true},
		"2543 next request":  {via(invite, old), with(via(invite, old), "CSeq", "8 INVITE"), false},
		"2543 other From":    {via(invite, old), with(via(invite, old), "From", "<sip:a.invalid>;tag=f2"), false},
		"cookie, other From": {via(invite, bare), with(via(invite, bare), "From", "<sip:a.invalid>;tag=f2"), false},
	} {
		run(t, transport.UDP, func(r *rig) {
			r.respond(r.server(c.first), 481)
			if got := r.deliver(c.second); got != c.same {
				t.Errorf("%s: matched %t", name, got)
			}
			r.flow.Remote = netip.MustParseAddrPort("127.0.0.3:5060")
			if r.deliver(c.second) {
				t.Errorf("%s: matched from another host", name)
			}
		})
	}
}
