package sip

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestRequestsPassWithinADialog(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		for _, pair := range [][2]*party{{a, b}, {b, a}} {
			p, other := pair[0], pair[1]
			for _, method := range []string{"INFO", "MESSAGE", "OPTIONS", "NOTIFY"} {
				p.request(method, "Content-Type: application/dtmf-relay", "\nSignal=5\r\n")
				req := other.receive(method)
				equal(t, method, req.get("Content-Type")+" "+req.body, "application/dtmf-relay Signal=5\r\n")
				other.respond(req, 202)
				p.receive("202 " + method)
			}
			refer := p.request("REFER", "Refer-To: <tel:+15550100>")
			arrived := other.accept("REFER")
			equal(t, "Refer-To", arrived.get("Refer-To"), "<tel:+15550100>")
			p.receive("200 REFER")
			other.request("NOTIFY", fmt.Sprint("Event: refer;id=", arrived.cseq()), "Subscription-State: terminated",
				"Content-Type: message/sipfrag", "\nSIP/2.0 200 OK\r\n")
			notify := p.accept("NOTIFY")
			equal(t, "NOTIFY", notify.get("Event")+" "+notify.body, fmt.Sprint("refer;id=", refer.cseq(), " SIP/2.0 200 OK\r\n"))
			other.receive("200 NOTIFY")
		}
		r.finish(a, b)
	})
}

func TestRequestsThatDoNotBelong(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		for name, c := range map[string]struct {
			change func(*party)
			want   string
		}{
			"a stranger":       {func(p *party) { p.peer = r.newPeer() }, "403 BYE"},
			"the other trunk":  {func(p *party) { p.peer = r.east }, "481 BYE"},
			"another To tag":   {func(p *party) { p.remote += "x" }, "481 BYE"},
			"another From tag": {func(p *party) { p.tag += "x" }, "481 BYE"},
			"another Call-ID":  {func(p *party) { p.callID += "x" }, "481 BYE"},
			"an old CSeq":      {func(p *party) { p.sequence = 1 }, "500 BYE"},
		} {
			p := new(*a)
			c.change(p)
			p.request("BYE")
			equal(t, "the response to "+name, p.next().kind(), c.want)
		}
		a.request("INFO", "Max-Forwards: 0")
		a.receive("483 INFO")
		r.finish(a, b)
	})
}

func TestPeerHasForgottenTheCall(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		a.request("UPDATE")
		b.respond(b.receive("UPDATE"), 481)
		a.receive("481 UPDATE")
		bothGetBye(a, b, "cause=481")
		r.ended("rejected by callee, 200")
	})
}

func TestMultipartKeepsAllButTheSDP(t *testing.T) {
	const (
		contentType = "Content-Type: multipart/mixed;boundary=b1"
		before      = "--b1\r\nContent-Type: application/sdp\r\n\r\n"
		after       = "\r\n--b1\r\nContent-Type: application/isup;version=itu-t92+\r\n\r\n\x01\x00\n\xff\r\x00\r\n--b1--\r\n"
	)
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, contentType, "\n"+before+a.sdp()+after)
		ok := pickUp(a, b, invite, contentType, "\n"+before+b.sdp()+after)
		for _, m := range []*text{invite, ok} {
			if !strings.HasPrefix(m.body, before+"v=0") || !strings.HasSuffix(m.body, after) {
				t.Errorf("the body became %q", m.body)
			}
			equal(t, "the media host", mediaAt(m, 0).Addr(), r.media.Addresses[0])
		}
		r.finish(a, b)
	})
}

func TestFurtherDescriptionsAreWithheld(t *testing.T) {
	const part = "\r\n--b1\r\nContent-Type: application/sdp\r\n\r\n"
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, "Content-Type: multipart/mixed;boundary=b1", "\n"+part+a.sdp()+part+a.sdp()+"\r\n--b1--")
		lacks(t, invite.body, a.connection())
		contains(t, invite.body, "m=audio 0 ")
		pickUp(a, b, invite, b.sdp())
		r.finish(a, b)
	})
}

func TestByeFromAnotherPortOfTheTarget(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		b.peer = newPeer(t, UDP, b.addr.Addr().String(), nil)
		b.hangUp(a)
		r.ended("bye by callee, 200")
	})
}

// The expected Request-URIs and routes are those of RFC 3261 §12.2.1.1.
func TestRouteSets(t *testing.T) {
	t.Parallel()
	for name, lr := range map[string]string{"loose": ";lr", "strict": ""} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				a, b := r.start()
				westProxy := fmt.Sprintf("<sip:%s%s>", a.addr, lr)
				eastProxy := fmt.Sprintf("<sip:%s%s>", b.addr, lr)
				const westFar, eastFar = "<sip:west.invalid;lr>;x=1", "<sip:east.invalid;lr>;x=2"
				_, invite := ring(a, b, a.sdp(), "Record-Route: "+westProxy+", "+westFar, "Contact: <sip:a@a.invalid>")
				b.routes = invite.all("Record-Route")
				recorded := append([]string{"Record-Route: " + eastFar, "Record-Route: " + eastProxy}, copyLines(invite, "Record-Route")...)
				b.respond(invite, 200, append(recorded, b.sdp(), "Contact: <sip:b@b.invalid>")...)
				ok := a.follow(200)
				if !strings.HasSuffix(ok.get("Record-Route"), westProxy+", "+westFar) {
					t.Errorf("the caller's routes came back as %s", ok.get("Record-Route"))
				}
				check := func(req *text, near, far, target string) {
					want := target + " " + near + ", " + far
					if lr == "" {
						want = inBrackets(near) + " " + far + ", <" + target + ">"
					}
					equal(t, req.kind()+"'s path", req.uri()+" "+req.get("Route"), want)
				}
				a.ack(ok)
				check(b.receive("ACK"), eastProxy, eastFar, "sip:b@b.invalid")
				talk(a.endpoint, b.endpoint)
				b.request("BYE")
				check(a.accept("BYE"), westProxy, westFar, "sip:a@a.invalid")
				b.receive("200 BYE")
				r.ended("bye by callee, 200")
			})
		})
	}
}

func TestTargetRefresh(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		movedA := newPeer(t, UDP, a.addr.Addr().String(), nil)
		movedB := newPeer(t, UDP, b.addr.Addr().String(), nil)
		a.request("UPDATE", fmt.Sprintf("Contact: <sip:new-a@%s>", movedA.addr))
		b.accept("UPDATE", fmt.Sprintf("Contact: <sip:new-b@%s>", movedB.addr))
		a.receive("200 UPDATE")

		a.peer, b.peer = movedA, movedB
		b.request("INFO")
		equal(t, "Request-URI", a.accept("INFO").uri(), "sip:new-a@"+movedA.addr.String())
		b.receive("200 INFO")
		r.finish(a, b)
	})
}

func TestContactOutsideTheTrunkIsNotSentTo(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		bystander := r.newPeer()
		_, invite := ring(a, b, a.sdp())
		pickUp(a, b, invite, b.sdp(), fmt.Sprintf("Contact: <sip:%s>", bystander.addr))
		r.finish(a, b)
		equal(t, "what the bystander received", bystander.transcript(), "")
	})
}

func TestSessionIntervalTooSmall(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		res := a.refused(a.request("INVITE", a.sdp(), "k: timer", "x: 89"), 422)
		equal(t, "Min-SE", res.get("Min-SE"), "90")
		r.ended("rejected by sbc, 422")

		sent, invite := ring(a, b, a.sdp(), "Supported: timer", "Session-Expires: 90")
		b.respond(invite, 422, "Min-SE: 1800")
		b.expect("ACK")
		equal(t, "the callee's Min-SE", a.refused(sent, 422).get("Min-SE"), "1800")
		r.ended("rejected by callee, 422")

		// A caller without the extension would not understand 422.
		_, invite = ring(a, b, a.sdp(), "Session-Expires: 30")
		equal(t, "the interval", invite.get("Session-Expires")+" "+invite.get("Min-SE"), "90 90")
		equal(t, "the 200's interval", pickUp(a, b, invite, b.sdp()).get("Session-Expires"), "")
		r.finish(a, b)
	})
}

func TestSessionExpiresUnlessRefreshed(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.config.Timers.MinSessionExpires = time.Second
		a, b := r.start()
		_, invite := ring(a, b, a.sdp(), "Supported: timer", "Session-Expires: 89")
		ok := pickUp(a, b, invite, b.sdp()) // the callee has no timers, so the caller must refresh
		equal(t, "the 200's timer", ok.get("Session-Expires")+" "+ok.get("Require"), "89;refresher=uac timer")
		talk(a.endpoint, b.endpoint)

		a.request("UPDATE", "Supported: timer", "Session-Expires: 3600")
		b.accept("UPDATE", "Session-Expires: 3600;refresher=uas")
		equal(t, "the refreshed timer", a.receive("200 UPDATE").get("Session-Expires"), "3600;refresher=uas")
		r.skip(58 * time.Minute)
		a.request("INFO")
		b.accept("INFO")
		a.receive("200 INFO")
		r.skip(2 * time.Minute)
		r.ended("timeout by sbc, 200")
		if r.config.Mode == B2BUA {
			bothGetBye(a, b, "session_expired")
		}
		a.idle() // RFC 4028 §8.3
		b.idle()
	})
}
