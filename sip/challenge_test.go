package sip

import (
	"fmt"
	"testing"

	"github.com/xrsbc/xrsbc/store/record"
)

const (
	askForPassword = `Proxy-Authenticate: Digest realm="core", nonce="n"`
	withPassword   = `Proxy-Authorization: Digest username="alice"`
)

// challenged has b challenge an INVITE of a's, and returns that as b received it.
func challenged(a, b *party, parts ...string) *text {
	a.t.Helper()
	sent, invite := ring(a, b, append(parts, a.sdp())...)
	b.respond(invite, 407, askForPassword)
	b.expect("ACK")
	a.refused(sent, 407)
	return invite
}

func statuses(rec *record.Call) (all []int) {
	for _, a := range rec.Attempts {
		all = append(all, *a.SIPStatus)
	}
	return all
}

func TestChallengedCallIsOneCall(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.addEquals(11)
		r.core.Headers = []string{"Proxy-Authenticate", "Proxy-Authorization"}
		// The allowances are of one call, and there are ports for no more.
		r.access.CallsPerSecond, r.core.CallsPerSecond = 0.001, 0.001
		r.media.MinPort, r.media.MaxPort = 30000, 30003
		d := r.withDisk()
		a, b := r.start()
		first := challenged(a, b)
		equal(t, "calls in progress meanwhile", r.server.Count(), 0)
		second := challenged(a, b, withPassword)
		must(t, r.server.Reload(r.config))
		_, invite := ring(a, b, a.sdp(), withPassword)
		equal(t, "the later targets", second.uri()+invite.uri(), first.uri()+first.uri())
		equal(t, "the callee's Call-ID", invite.get("Call-ID"), first.get("Call-ID"))
		pickUp(a, b, invite, b.sdp())
		id, _ := only(t, d.read())
		r.skip(transactionTimeout)

		rec := r.finish(a, b)
		equal(t, "the record", rec.ID+fmt.Sprint(statuses(rec)), id+"[407 407 200]")
	})
}

func TestChallengeThatIsNeverMet(t *testing.T) {
	r := newRig(t, Proxy)
	a, b := r.start()
	challenged(a, b)
	r.skip(transactionTimeout)
	contains(t, *r.ended("rejected by callee, 407").End.Detail, "asked for credentials")

	a = r.caller(r.west, "2")
	challenged(a, b)
	for range maxChallenges {
		challenged(a, b, withPassword)
	}
	contains(t, *r.ended("rejected by callee, 407").End.Detail, "refused the caller's password")

	challenged(r.caller(r.west, "3"), b)
	must(t, r.server.Shutdown(t.Context()))
	r.ended("rejected by callee, 407")
}

func TestCallsThatWaitForCredentialsAreBounded(t *testing.T) {
	r := newRig(t, Proxy)
	_, b := r.start()
	for range 2 { // the places are given back
		for range maxChallenged {
			challenged(r.caller(r.west, "1"), b)
		}
		challenged(r.caller(r.west, "2"), b)
		equal(t, "the one record that does not wait", *r.ended("rejected by callee, 407").Dialled, "2")
		r.skip(transactionTimeout)
		for range maxChallenged {
			r.ended("rejected by callee, 407")
		}
	}
}

func TestRetryOutsideACallGoesToItsChallenger(t *testing.T) {
	r := newRig(t, Proxy)
	r.addEquals(11)
	a, b := r.start()
	for _, method := range []string{"REGISTER", "SUBSCRIBE", "MESSAGE"} {
		a.request(method)
		req := b.expect(method)
		for range 3 {
			b.respond(req, 407, askForPassword)
			a.expect("407 " + method)
			a.request(method, withPassword)
			retry := b.expect(method)
			equal(t, "the retry's target", retry.uri(), req.uri())
			req = retry
		}
		b.respond(req, 200)
		a.expect("200 " + method)
	}
}
