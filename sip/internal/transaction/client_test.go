package transaction

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

const (
	invite = sipmsg.Invite
	bye    = sipmsg.Bye
)

var timedOut = ErrTimeout.Error()

func TestClientRetransmitsUntilTimeout(t *testing.T) {
	for _, c := range []struct {
		protocol transport.Protocol
		method   string
		sends    []float64
	}{
		{transport.UDP, invite, []float64{0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5}},
		{transport.UDP, bye, cappedAtT2},
		{transport.TCP, invite, []float64{0}},
		{transport.TLS, bye, []float64{0}},
	} {
		run(t, c.protocol, func(r *rig) {
			r.client(request(c.method))
			r.expect(append(each(c.method, c.sends...), "32 "+timedOut)...)
		})
	}
}

func TestTimersAreValues(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		r.Close()
		r.Layer = NewLayer(Config{Send: r.record, Timers: Timers{T1: 125 * time.Millisecond, T2: 2 * time.Second}})
		r.client(request(bye))
		r.expect(append(each(bye, 0, 0.125, 0.375, 0.875, 1.875, 3.875, 5.875, 7.875), "8 "+timedOut)...)
	})
}

func TestProvisionalSlowsANonInvite(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		r.client(request(bye))
		r.at(0.25).deliver(response(bye, 100))
		r.at(9).deliver(response(bye, 200))
		r.at(10).deliver(response(bye, 200))
		r.deliver(response(bye, 500))
		r.endsAt(14)
		r.expect("0 BYE", "0.25 got 100", "0.5 BYE", "4.5 BYE", "8.5 BYE", "9 got 200")
	})
}

func TestEvery2xxIsHandedUp(t *testing.T) {
	for _, protocol := range []transport.Protocol{transport.UDP, transport.TCP} {
		run(t, protocol, func(r *rig) {
			c := r.client(request(invite))
			r.deliver(response(invite, 180))
			r.at(100).deliver(response(invite, 183))
			r.deliver(response(invite, 200))
			r.do(func() { c.Cancel() })
			r.at(101).deliver(response(invite, 180))
			r.deliver(response(invite, 486))
			r.at(131).deliver(response(invite, 200))
			r.endsAt(132)
			r.expect("0 INVITE", "0 got 180", "100 got 183", "100 got 200", "131 got 200")
		})
	}
}

func TestFailureIsAcknowledgedEachTime(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		r.client(request(invite))
		r.at(0.25).deliver(response(invite, 486))
		r.at(1).deliver(response(invite, 486))
		r.at(2).deliver(response(invite, 180))
		r.at(3).deliver(response(invite, 200))
		r.endsAt(32.25)
		r.expect("0 INVITE", "0.25 ACK", "0.25 got 486", "1 ACK", "3 got 200")
	})
	run(t, transport.TCP, func(r *rig) {
		r.client(request(invite))
		r.deliver(response(invite, 486))
		if r.deliver(response(invite, 486)) {
			t.Error("timer D is not zero on TCP")
		}
		r.expect("0 INVITE", "0 ACK", "0 got 486")
	})
}

func TestCancelWaitsForAProvisional(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		req := with(request(invite), "Route", "<sip:c.invalid;lr>")
		req.Add("Via", "SIP/2.0/UDP earlier.invalid")
		req.Add("Require", "100rel")
		req.SetSDP([]byte("v=0\r\n"))
		c := r.client(req)
		r.do(func() { c.Cancel("Q.850;cause=16") })
		r.at(1).deliver(response(invite, 100))
		r.deliver(response(invite, 180))
		r.do(func() { c.Cancel() })
		r.at(2).deliver(response(sipmsg.Cancel, 200))
		r.deliver(response(invite, 487))
		r.expect("0 INVITE", "0.5 INVITE", "1 CANCEL", "1 got 100", "1 got 180", "1.5 CANCEL", "2 ACK", "2 got 487")

		const common = " sip:2000@b.invalid SIP/2.0\r\nVia: SIP/2.0/UDP a.invalid;branch=z9hG4bK1\r\nMax-Forwards: 70\r\n" +
			"Route: <sip:c.invalid;lr>\r\nFrom: <sip:1000@a.invalid>;tag=f1\r\nTo: <sip:2000@b.invalid>"
		want := []string{
			"CANCEL" + common + "\r\nCall-ID: c1\r\nCSeq: 7 CANCEL\r\nReason: Q.850;cause=16\r\nContent-Length: 0\r\n\r\n",
			"ACK" + common + ";tag=t1\r\nCall-ID: c1\r\nCSeq: 7 ACK\r\nContent-Length: 0\r\n\r\n",
		}
		if diff := cmp.Diff(want, r.sent[3:]); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	})
}

func TestCancelledInviteCannotRingForEver(t *testing.T) {
	run(t, transport.TCP, func(r *rig) {
		c := r.client(request(invite))
		r.deliver(response(invite, 180))
		r.at(60).do(func() { c.Cancel() })
		r.at(70).deliver(response(invite, 180))
		r.expect("0 INVITE", "0 got 180", "60 CANCEL", "70 got 180", "92 "+timedOut)
	})
}

func TestClientReportsATransportError(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		r.sendErr = errors.New("refused")
		r.client(request(invite))
		r.expect("0 INVITE", "0 refused")
	})
}

func TestStrayResponses(t *testing.T) {
	run(t, transport.TCP, func(r *rig) {
		c := r.client(request(invite))
		stranger, otherPort := r.flow, r.flow
		stranger.Remote = netip.MustParseAddrPort("127.0.0.3:5060")
		otherPort.Remote = netip.MustParseAddrPort("127.0.0.2:40000")
		got := []bool{
			r.Deliver(response(invite, 200), stranger),
			r.deliver(response(bye, 200)),
			r.deliver(with(response(invite, 200), "Via", "SIP/2.0/UDP a.invalid;branch=z9hG4bK2")),
			r.Deliver(response(invite, 180), otherPort),
		}
		if diff := cmp.Diff([]bool{false, false, false, true}, got); diff != "" {
			t.Errorf("matched (-want +got):\n%s", diff)
		}
		r.do(c.Close)
		r.expect("0 INVITE", "0 got 180")
	})
}

func TestFullAndClosedLayer(t *testing.T) {
	run(t, transport.UDP, func(r *rig) {
		r.room = 2
		r.client(request(invite))
		r.server(request(invite))
		r.client(request(bye))
		r.Close()
		if _, err := r.at(1).NewServer(r.queue, request(bye), r.flow, ""); !errors.Is(err, ErrFull) {
			t.Errorf("after Close: %v", err)
		}
		r.expect("0 INVITE", "0 "+ErrFull.Error())
	})
}
