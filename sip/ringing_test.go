package sip

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

// anyRestart runs a test in each mode, with a restart after a kill and with one after a stop for an upgrade.
func anyRestart(t *testing.T, test func(t *testing.T, d *disk, restart func())) {
	t.Helper()
	t.Parallel()
	for name, stop := range map[string]func(*disk) map[string][]byte{"kill": (*disk).kill, "suspend": (*disk).suspend} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				d := r.withDisk()
				test(t, d, func() { d.restart(stop(d)) })
			})
		})
	}
}

// alert has b ring, and returns a's INVITE as it was sent and as b received it.
func alert(a, b *party) (sent, invite *text) {
	a.t.Helper()
	sent, invite = ring(a, b, a.sdp())
	b.respond(invite, 180)
	a.follow(180)
	return sent, invite
}

func TestRingingCallIsAnsweredAfterARestart(t *testing.T) {
	anyRestart(t, func(t *testing.T, d *disk, restart func()) {
		d.core.MaxCalls = 1
		a, b := d.start()
		_, invite := alert(a, b)
		early := a.remote
		id, _ := only(t, d.read())
		restart()
		restart()
		d.turnedAway("rejected")

		b.respond(invite, 183, b.sdp())
		a.follow(183)
		talk(a.endpoint, b.endpoint)
		pickUp(a, b, invite, b.sdp())
		equal(t, "the caller's dialog", a.remote, early)
		b.reoffer(a, "INVITE", b.sdp(), a.sdp())
		restart()
		rec := d.finish(a, b)
		equal(t, "the record", rec.ID+" "+rec.CallID+" "+attemptsOf(rec), id+" "+a.callID+" core 200")
		equal(t, "gaps", len(rec.MeasurementGaps), 3)
	})
}

func TestRingingCallEndsAfterARestart(t *testing.T) {
	t.Parallel()
	for want, end := range map[string]func(a, b *party, sent, invite *text){
		"rejected by callee, 486": func(a, b *party, sent, invite *text) {
			turnDown(b, invite, 486)
			a.refused(sent, 486)
		},
		"cancel by caller, 487": func(a, b *party, sent, invite *text) {
			a.sibling("CANCEL", sent)
			a.expect("200 CANCEL")
			a.refused(sent, 487)
			b.respond(invite, 180) // as it would to a repeat of the INVITE
			endByCancel(b, invite)
		},
	} {
		t.Run(want, func(t *testing.T) {
			anyRestart(t, func(_ *testing.T, d *disk, restart func()) {
				a, b := d.start()
				sent, invite := alert(a, b)
				restart()
				a.post(sent) // A repeat makes no second call.
				end(a, b, sent, invite)
				d.ended(want)
			})
		})
	}
}

func TestRingingCallGoesOnOverConnections(t *testing.T) {
	t.Parallel()
	for _, transport := range []Transport{TCP, TLS} {
		t.Run(transport.String(), func(t *testing.T) {
			bothModes(t, func(_ *testing.T, r *rig) {
				r.useTransports(transport, transport)
				d := r.withDisk()
				a, b := r.start()
				_, invite := alert(a, b)
				d.restart(d.suspend(), a.disconnect, b.disconnect)
				invite.back = func(raw string) { b.send(b.server, raw) } // RFC 3261 §18.2.2
				pickUp(a, b, invite, b.sdp())
				r.finish(a, b)
			})
		})
	}
}

func TestInviteIsRepeatedUnlessItIsKnownToRing(t *testing.T) {
	anyRestart(t, func(t *testing.T, d *disk, restart func()) {
		a, b := d.start()
		const isup = "\x01\x00\x49\xff\xfe\x80" // is not text
		body := "--b\r\nContent-Type: application/sdp\r\n\r\n" + a.sdp() + "\r\n--b\r\nContent-Type: application/isup\r\n\r\n" + isup + "\r\n--b--\r\n"
		draft := a.draft("INVITE", "Content-Type: multipart/mixed;boundary=b")
		a.send(a.server, strings.Replace(draft.raw, "Content-Length: 0", fmt.Sprint("Content-Length: ", len(body)), 1)+body)
		invite := b.expect("INVITE")
		contains(t, invite.body, isup)
		b.join(invite)
		restart()
		d.skip(2 * slowT1)
		b.expectAgain(invite)

		b.respond(invite, 183, b.sdp())
		a.follow(183)
		restart()
		pickUp(a, b, invite)
		d.finish(a, b)
		b.mu.Lock()
		defer b.mu.Unlock()
		equal(t, "copies of the INVITE", b.copies[invite.raw], 2)
	})
}

// SIPp gives up a call whose INVITE comes again after its 200.
func TestInviteIsNotRepeatedToACalleeThatHasAnswered(t *testing.T) {
	anyRestart(t, func(t *testing.T, d *disk, restart func()) {
		a, b := d.start()
		_, invite := ring(a, b, a.sdp())
		restart()
		pickUp(a, b, invite, b.sdp())
		d.skip(2 * slowT1)
		d.finish(a, b)
		b.mu.Lock()
		defer b.mu.Unlock()
		equal(t, "copies of the INVITE", b.copies[invite.raw], 1)
	})
}

// suspendAtOnce is suspend for a host that has lost its addresses.
func (d *disk) suspendAtOnce() map[string][]byte {
	ctx, cancel := context.WithCancel(d.t.Context())
	cancel()
	if err := d.server.Suspend(ctx); !errors.Is(err, context.Canceled) {
		must(d.t, err)
	}
	return d.read()
}

// The peer has had 100 Trying, and so would wait for ever for a 200 that was lost.
func TestAnAnswerIsRepeatedAfterASuspension(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		d := r.withDisk()
		a, b := r.start()
		accept := func(from, to *party, invite *text) {
			to.respond(invite, 200, to.sdp())
			ok := from.follow(200)
			d.restart(d.suspendAtOnce())
			from.expectAgain(ok)
			from.ack(ok)
			to.respond(invite, 200, to.sdp())
			equal(t, "the ACK's CSeq", to.receive("ACK").cseq(), invite.cseq())
			testenv.Eventually(t, "the ACK to be taken", r.server.atRest)
		}
		_, invite := ring(a, b, a.sdp())
		accept(a, b, invite)
		b.request("INVITE", b.sdp())
		accept(b, a, a.receive("INVITE"))
		r.finish(a, b)
	})
}

func TestAReInviteStandsForTheAckOfARepeatedAnswer(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		d := r.withDisk()
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 200, b.sdp())
		a.follow(200)
		d.restart(d.suspendAtOnce()) // and the ACK is lost
		a.reoffer(b, "INVITE", a.sdp(), b.sdp())
		r.finish(a, b)
	})
}

// A caller that never got the 200 would refuse the BYE, and go on waiting.
func TestAnAnswerIsRepeatedBeforeTheByeOfACallThatCannotGoOn(t *testing.T) {
	t.Parallel()
	for name, late := range map[string]bool{"late offer": true, "trunk gone": false} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(_ *testing.T, r *rig) {
				d := r.withDisk()
				a, b := r.start()
				offer, answer := []string{a.sdp()}, []string(nil)
				if late {
					offer, answer = answer, offer
				}
				_, invite := ring(a, b, offer...)
				b.respond(invite, 200, b.sdp())
				ok := a.follow(200)
				d.restart(d.suspendAtOnce(), func() {
					if !late {
						r.config.Trunks, r.config.Routes = r.config.Trunks[1:], nil
					}
				})
				a.expectAgain(ok)
				a.ack(ok, answer...)
				bothGetBye(a, b, "restart")
				r.ended("recovered by sbc, 200")
			})
		})
	}
}

// It would end the call with the sockets closed, so that the callee never heard of it.
func TestAByeThatIsReadAsTheSocketsCloseIsLeftForTheNextProcess(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		var first sync.Once
		read, closing := make(chan struct{}), make(chan struct{})
		r.config.Trace = func(m Trace) {
			if strings.HasPrefix(string(m.Data), "BYE ") {
				first.Do(func() { close(read); <-closing })
			}
		}
		d := r.withDisk()
		a, b := r.start()
		connect(a, b)
		bye := a.request("BYE")
		<-read
		suspended := make(chan error, 1)
		go func() { suspended <- r.server.Suspend(t.Context()) }()
		testenv.Eventually(t, "the sockets to be closing", r.server.stack.Suspended)
		close(closing)
		must(t, <-suspended)
		equal(t, "records", len(r.records), 0)
		d.restart(d.read())
		a.post(bye)
		b.accept("BYE")
		a.receive("200 BYE")
		r.ended("bye by caller, 200")
	})
}

func TestACallThatBeginsDuringASuspensionGoesOn(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		d := r.withDisk()
		e, f := r.start()
		connect(e, f)
		e.request("INFO")
		info := f.receive("INFO") // holds the suspension up
		suspended := make(chan error, 1)
		go func() { suspended <- r.server.Suspend(t.Context()) }()
		testenv.Eventually(t, "the suspension to begin", func() bool {
			return errors.Is(r.server.restorer.Restore(only(t, d.read())), saved.ErrStopped)
		})
		a, b := r.caller(r.west, "2"), r.party(r.east)
		_, invite := alert(a, b)
		f.respond(info, 200)
		e.receive("200 INFO")
		must(t, <-suspended)
		d.restart(d.read())
		pickUp(a, b, invite, b.sdp())
		r.finish(a, b)
		r.finish(e, f)
	})
}

func TestEarlyDialogsOutliveARestart(t *testing.T) {
	anyRestart(t, func(t *testing.T, d *disk, restart func()) {
		a, b, invite := forked(d.rig, true)
		var early [2]*text
		for i := range b {
			b[i].respond(invite, 183, b[i].sdp(), "Require: 100rel", "RSeq: 1")
			early[i] = a[i].follow(183)
		}
		last := prack(a[0], b[0], invite, early[0]).cseq()
		restart()
		talk(a[1].endpoint, b[1].endpoint)
		prack(a[1], b[1], invite, early[1])
		b[0].move()
		b[0].reoffer(a[0], "UPDATE", b[0].sdp(), a[0].sdp())
		restart()

		// The first fork wins without repeating what its UPDATE said.
		pickUp(a[0], b[0], invite)
		equal(t, "the winner's To", a[0].remote, early[0].get("To"))
		talk(a[0].endpoint, b[0].endpoint)
		id, _ := only(t, d.read())
		d.server.End(id)
		a[0].accept("BYE")
		equal(t, "the CSeq's having risen", b[0].accept("BYE").cseq() > last, true)
		d.ended("operator by sbc, 200")
	})
}

func TestLateOfferIsAnsweredAfterARestart(t *testing.T) {
	anyRestart(t, func(_ *testing.T, d *disk, restart func()) {
		d.core.Username, d.core.Password = "sbc", "secret"
		a, b := d.start()
		_, invite := ring(a, b, "Supported: 100rel")
		restart()
		invite = challenge(b, invite, 407, "secret")
		b.respond(invite, 183, b.sdp(), "Require: 100rel", "RSeq: 1")
		offer := a.follow(183)
		restart()
		prack(a, b, invite, offer, a.sdp())
		restart()
		talk(a.endpoint, b.endpoint)
		b.respond(invite, 200)
		a.ack(a.follow(200))
		contains(d.t, b.receive("ACK").get("Proxy-Authorization"), `username="sbc"`)
		d.finish(a, b)
	})
}

func TestEarlyOfferIsMadeAgainAfterARestart(t *testing.T) {
	r := newRig(t, B2BUA)
	d := r.withDisk()
	a, b := r.start()
	_, invite := ring(a, b, a.sdp())
	b.respond(invite, 183, b.sdp())
	a.follow(183)
	update := a.request("UPDATE", a.sdp("a=ptime:30"))
	b.receive("UPDATE")
	id, _ := only(t, d.read())
	r.server.env.Save(id)
	d.restart(d.kill())
	a.post(update)
	b.accept("UPDATE", b.sdp())
	a.receive("200 UPDATE")
	pickUp(a, b, invite)
	r.finish(a, b)
}

func TestEarlySRTPOutlivesARestart(t *testing.T) {
	anyRestart(t, func(_ *testing.T, d *disk, restart func()) {
		a, b := d.start()
		alice, bob := newCipher(a.endpoint), newCipher(b.endpoint)
		_, invite := ring(a, b, alice.sdp)
		restart()
		b.respond(invite, 183, bob.sdp)
		bob.in, alice.in = bob.keyedBy(invite.body), alice.keyedBy(a.follow(183).body)
		restart()
		bob.tell(alice)
		pickUp(a, b, invite, bob.sdp)
		alice.tell(bob)
		bob.tell(alice)
		a.hangUp(b)
		d.ended("bye by caller, 200")
	})
}

func TestRingTimerOutlivesARestart(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		d := r.withDisk()
		a, b := r.start()
		sent, invite := alert(a, b)
		d.restart(earlier(t, d.suspend(), "rings_until", r.config.Timers.Ring/2))
		a.idle()
		r.skip(r.config.Timers.Ring / 2)
		a.refused(sent, 408)
		endByCancel(b, invite)
		r.ended("timeout by sbc, 408")
	})
}

func TestFailoverOutlivesASuspension(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		second := r.newPeer()
		r.core.Targets = append(r.core.Targets, second.asTarget())
		r.core.Targets[1].Priority = 1
		_, spare := r.addSpare("spare")
		d := r.withDisk()
		a, b := r.start()
		_, invite := alert(a, b)
		d.restart(d.suspend())
		turnDown(b, invite, 503)
		other := r.party(second)
		next := other.expect("INVITE")
		equal(t, "the second target's offer", next.body, invite.body)
		d.restart(d.suspend())
		turnDown(other, next, 500)
		equal(t, "attempts", attemptsOf(r.answerAt(spare, a)), "core 503, core 500, spare 200")
	})
}

// The call may have been answered just before the kill, and must not then ring elsewhere.
func TestNoFailoverAfterAKill(t *testing.T) {
	r := newRig(t, B2BUA)
	r.addSpare("spare")
	d := r.withDisk()
	a, b := r.start()
	sent, _ := ring(a, b, a.sdp())
	d.restart(d.kill())
	r.skip(transactionTimeout)
	a.refused(sent, 408)
	equal(t, "attempts", attemptsOf(r.ended("timeout by sbc, 408")), "core 0")
}

func TestRingingCallsThatCannotGoOn(t *testing.T) {
	t.Parallel()
	// Earlier releases saved no more of a ringing call than its INVITEs' headers.
	withoutSetup := regexp.MustCompile(`,"setup":.*`)
	for name, change := range map[string]func(r *rig, states map[string][]byte){
		"too old": func(r *rig, states map[string][]byte) {
			maps.Copy(states, earlier(r.t, states, "saved_at", transactionTimeout+time.Second))
		},
		"earlier release": func(r *rig, states map[string][]byte) {
			id, state := only(r.t, states)
			states[id] = withoutSetup.ReplaceAll(state, []byte("}"))
		},
		"trunk gone":   func(r *rig, _ map[string][]byte) { r.config.Trunks, r.config.Routes = r.config.Trunks[:1], nil },
		"mode changed": func(r *rig, _ map[string][]byte) { r.config.Mode = Proxy - r.config.Mode },
	} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				d := r.withDisk()
				a, b := r.start()
				sent, invite := alert(a, b)
				states := d.suspend()
				id, _ := only(t, states)
				d.restart(states, func() { change(r, states) })
				a.refused(sent, 503)
				endByCancel(b, invite)
				rec := r.ended("recovered by sbc, 503")
				equal(t, "the record", rec.ID+" "+rec.CallID, id+" "+a.callID)
			})
		})
	}
}

func TestRingingCallWhoseListenerIsGone(t *testing.T) {
	r := newRig(t, B2BUA)
	d := r.withDisk()
	alert(r.start())
	d.restart(d.suspend(), func() { r.config.Listen[0].Addr = netip.AddrPortFrom(newHost(), 0) })
	contains(t, *r.ended("recovered by sbc").End.Detail, "listener that is gone")
}

func TestACalleeThatAnswersACallThatCannotGoOnIsHungUpOn(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		d := r.withDisk()
		a, b := r.start()
		sent, invite := alert(a, b)
		d.restart(earlier(t, d.suspend(), "saved_at", 2*transactionTimeout))
		a.refused(sent, 503)
		b.respond(b.expect("CANCEL"), 481)
		b.respond(invite, 200, b.sdp())
		b.expect("ACK")
		b.respond(b.expect("BYE"), 200)
		r.ended("recovered by sbc, 503")
	})
}

func TestPlainRingingCostsNoSave(t *testing.T) {
	r := newRig(t, B2BUA)
	d := r.withDisk()
	a, b := r.start()
	_, invite := ring(a, b, a.sdp())
	d.read()
	r.skip(-time.Hour) // so that no routine save is due
	_, before := only(t, d.read())
	b.respond(invite, 180)
	a.follow(180)
	_, after := only(t, d.read())
	equal(t, "the state", string(after), string(before))
	pickUp(a, b, invite, b.sdp())
	r.finish(a, b)
}
