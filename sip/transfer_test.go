package sip

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// replacing returns the Replaces value that asks p to give up its dialog (RFC 3891 §3).
func replacing(p *party) string {
	_, farTag, _ := strings.Cut(p.remote, ";tag=")
	return p.callID + ";to-tag=" + p.tag + ";from-tag=" + farTag
}

// replacingFarEnd returns the value with which p asks that of its far end.
func replacingFarEnd(p *party) string {
	_, farTag, _ := strings.Cut(p.remote, ";tag=")
	return p.callID + ";to-tag=" + farTag + ";from-tag=" + p.tag
}

// refer passes a REFER from p to other, and returns its Refer-To as it arrived.
func refer(p, other *party, uri, replaces string) (arrivedURI, arrivedReplaces string) {
	p.t.Helper()
	if replaces != "" {
		uri += "?Replaces=" + url.QueryEscape(replaces) + "&X=secret"
	}
	p.request("REFER", "Refer-To: <"+uri+">", "Refer-Sub: false")
	arrived := inBrackets(other.accept("REFER", "Refer-Sub: false").get("Refer-To"))
	p.receive("200 REFER")
	arrivedURI, escaped, _ := strings.Cut(arrived, "?Replaces=")
	arrivedReplaces, err := url.PathUnescape(escaped)
	must(p.t, err)
	return arrivedURI, arrivedReplaces
}

// addTrunk adds one that has a single peer, to which calls from access to a prefix go.
func (r *rig) addTrunk(name, prefix string) *peer {
	p := r.newPeer()
	r.config.Trunks = append(r.config.Trunks, Trunk{Name: name, Targets: []Target{p.asTarget()}})
	r.config.Routes = append(r.config.Routes, Route{From: "access", To: name, Prefix: prefix})
	return p
}

// decline ends an unanswered call from the callee's side.
func (r *rig) decline(a, b *party, sent, invite *text) {
	r.t.Helper()
	b.respond(invite, 486)
	b.expect("ACK")
	a.refused(sent, 486)
	r.ended("rejected by callee, 486")
}

func TestAttendedTransfer(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"same trunk", "same trunk, ringing", "third trunk", "third trunk, ringing"} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, B2BUA)
			transferee := r.newPeer()
			r.core.Sources = []Source{hostOf(transferee)}
			consulted, isThird, isRinging := r.east, strings.HasPrefix(name, "third"), strings.HasSuffix(name, "ringing")
			if isThird {
				consulted = r.addTrunk("north", "2")
			}
			a, b := r.start()
			connect(a, b)
			c, d := r.caller(r.west, "2"), r.party(consulted)
			sent, invite := ring(c, d, c.sdp())
			if isRinging {
				d.respond(invite, 180)
				c.follow(180)
			} else {
				pickUp(c, d, invite, d.sdp())
			}

			// As RFC 5589 §7.3 advises, the transfer is to the Contact, which is ours. No route leaves core.
			uri, replaces := refer(a, b, c.target, replacingFarEnd(c))
			equal(t, "Refer-To", uri+" "+replaces, "sip:"+b.server.String()+" "+replacing(d))
			e, f := r.caller(transferee, "0"), r.party(consulted)
			e.target = uri
			_, replacement := ring(e, f, e.sdp(), "Replaces: "+replaces)
			equal(t, "the replacement", replacement.uri()+" "+replacement.get("Replaces"), "sip:phone@"+d.addr.String()+" "+replacing(d))
			pickUp(e, f, replacement, f.sdp())
			r.finish(e, f)
			r.finish(a, b)
			if isRinging {
				r.decline(c, d, sent, invite)
			} else {
				r.finish(c, d)
			}
		})
	}
}

func TestThirdTrunkNeverLearnsACallersCallID(t *testing.T) {
	r := newRig(t, B2BUA)
	north := r.addTrunk("north", "2")
	r.config.Trunks[2].Sources = []Source{hostOf(north)}
	r.core.Sources, r.config.Routes = []Source{hostOf(r.east)}, append(r.config.Routes, Route{From: "north", To: "access"})
	r.access.Targets = []Target{r.west.asTarget()}
	a, b := r.start()
	connect(a, b)
	c, d := r.caller(north, "3"), r.party(r.west)
	_, ok := connect(c, d)
	_, replaces := refer(a, b, d.target, replacingFarEnd(d))
	lacks(t, replaces, append(secrets(c), ok.tag("To"))...)

	// The number is not the sender's to choose, since no route allows it.
	e, f := r.caller(r.east, "0900"), r.party(north)
	sent, invite := ring(e, f, e.sdp(), "Replaces: "+replaces)
	equal(t, "the replacement", invite.uri()+" "+invite.get("Replaces")+" "+invite.get("Require"), "sip:phone@"+c.addr.String()+" "+replacing(c)+" replaces")
	r.decline(e, f, sent, invite)
	r.finish(a, b)
	r.finish(c, d)
}

func TestReplacesOfADialogThatNeverCrossed(t *testing.T) {
	const inside = "inside@pbx;to-tag=1;from-tag=2"
	r := newRig(t, B2BUA)
	a, b := r.start()
	connect(a, b)
	uri, replaces := refer(a, b, "sip:2@secret.invalid", inside)
	equal(t, "Refer-To", uri+" "+replaces, "sip:2@"+b.server.String()+" "+inside)
	c, d := r.caller(r.west, "2"), r.party(r.east)
	sent, invite := ring(c, d, c.sdp(), "Replaces: "+inside)
	equal(t, "Replaces", invite.get("Replaces"), inside)
	r.decline(c, d, sent, invite)
	r.finish(a, b)
}

// The flow is that of RFC 5359 §2.16.
func TestPickup(t *testing.T) {
	r := newRig(t, B2BUA)
	r.core.Sources = []Source{hostOf(r.east)}
	a, b := r.start()
	sent, invite := ring(a, b, a.sdp())
	b.respond(invite, 180)
	a.follow(180)

	c, d := r.caller(r.east, "0"), r.party(r.west)
	c.target = b.target
	_, pickup := ring(c, d, c.sdp(), "Replaces: "+replacingFarEnd(b)+";early-only", "Require: replaces")
	equal(t, "Replaces", pickup.get("Replaces"), strings.Replace(replacing(a), ";", ";early-only;", 1))
	pickUp(c, d, pickup, d.sdp())
	a.sibling("CANCEL", sent)
	a.expect("200 CANCEL")
	a.refused(sent, 487)
	endByCancel(b, invite)
	r.ended("cancel by caller, 487")
	r.finish(c, d)
}

func TestNotifyAfterBye(t *testing.T) {
	t.Parallel()
	for _, end := range []string{"terminated", "restarted", "abandoned"} {
		t.Run(end, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				d := r.withDisk()
				a, b := r.start()
				connect(a, b)
				a.request("REFER", "Refer-To: <tel:2>")
				b.respond(b.receive("REFER"), 202)
				a.receive("202 REFER")
				if end == "restarted" {
					d.restart(d.kill())
				}
				a.hangUp(b)
				r.ended("bye by caller, 200")
				notify := func(state string) {
					b.request("NOTIFY", "Event: refer", "Subscription-State: "+state, "Content-Type: message/sipfrag", "\nSIP/2.0 200 OK\r\n")
				}
				notify("active")
				a.accept("NOTIFY")
				b.receive("200 NOTIFY")
				b.request("INFO")
				b.receive("481 INFO")

				if end == "abandoned" {
					r.skip(r.config.Timers.Ring)
				} else {
					notify("terminated;reason=noresource")
					equal(t, "the outcome", a.accept("NOTIFY").body, "SIP/2.0 200 OK\r\n")
					b.receive("200 NOTIFY")
				}
				testenv.Eventually(t, "the call to leave", r.server.calls.Empty)
			})
		})
	}
}

func TestReferToTheReceiversOwnSide(t *testing.T) {
	r := newRig(t, B2BUA)
	node := r.newPeer()
	r.core.Sources = []Source{hostOf(node)}
	a, b := r.start()
	connect(a, b)
	for _, uri := range []string{"sip:2@" + b.addr.String() + ";x=1", "sip:2@" + b.addr.Addr().String(), "sip:2@" + node.addr.String()} {
		arrived, _ := refer(a, b, uri, "")
		equal(t, "Refer-To", arrived, uri)
		arrived, _ = refer(b, a, uri, "")
		equal(t, "Refer-To the sender's side", arrived, "sip:2@"+a.server.String())
	}
	r.finish(a, b)
}

// addEquals gives core so many more targets of the same priority, whose messages all come to east.
func (r *rig) addEquals(n int) {
	for range n {
		p := r.newPeer()
		p.mu.Lock()
		p.inbox = r.east.inbox
		p.mu.Unlock()
		r.core.Targets = append(r.core.Targets, p.asTarget())
	}
}

func TestReplacesGoesToTheTargetThatHasTheDialog(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.addEquals(11)
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		b.respond(invite, 180, "Contact: <sip:b@node.invalid>")
		a.follow(180)
		for i := range 6 {
			c, d := r.caller(r.west, fmt.Sprint(i)), r.party(r.east)
			again, replacement := ring(c, d, c.sdp(), "Replaces: "+replacingFarEnd(a))
			equal(t, "Replaces", replacement.get("Replaces"), replacing(b))
			equal(t, "the target", replacement.uri(), strings.Replace(invite.uri(), "1234@", fmt.Sprint(i, "@"), 1))
			r.decline(c, d, again, replacement)
		}
		r.decline(a, b, sent, invite)
	})
}
