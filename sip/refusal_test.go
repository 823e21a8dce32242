package sip

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg/sipmsgtest"
)

func TestInvitesThatAreRefused(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		require := map[Mode]string{B2BUA: "Require: 100rel, x, y", Proxy: "Proxy-Require: x, y"}[r.config.Mode]
		for _, c := range []struct {
			parts  []string
			status int
			has    string
		}{
			{[]string{a.sdp(), "Max-Forwards: 0"}, 483, "Too Many Hops"},
			{[]string{a.sdp(), require}, 420, "Unsupported: x, y\r\n"},
			{[]string{a.sdp() + strings.Repeat(a.line("audio"), 16)}, 488, "Warning: 399"},
		} {
			contains(t, a.refused(a.request("INVITE", c.parts...), c.status).raw, c.has)
			r.ended(fmt.Sprint("rejected by sbc, ", c.status))
		}
		a.sibling("CANCEL", a.draft("INVITE"))
		a.expect("481 CANCEL")
		b.idle()
	})
}

func TestB2BUATakesOnlyCalls(t *testing.T) {
	r := newRig(t, B2BUA)
	a, b := r.start()
	for method, status := range map[string]string{"REGISTER": "405", "MESSAGE": "405", "BYE": "481", "NEWFANGLED": "501"} {
		a.request(method)
		equal(t, "having Allow", a.expect(status+" "+method).get("Allow") != "", status == "405")
	}
	b.idle()
}

// A valid request is either refused for a reason that has nothing to do with its
// form, or reaches the callee, who is busy.
func TestTortureMessages(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.access.ForceRport = true
		a, b := r.start()
		for _, c := range sipmsgtest.Cases() {
			a.send(a.server, c.Text)
			if c.Drop || strings.HasPrefix(c.Text, "SIP/") {
				a.idle()
				continue
			}
			status := outcome(a, b)
			want := "200 404 405 481 483 486 501"
			switch {
			case c.Status != 0:
				want = strconv.Itoa(c.Status)
			case c.Endpoint != 0 && r.config.Mode == B2BUA:
				want = strconv.Itoa(c.Endpoint)
			case c.Endpoint != 0:
				want = "420 486" // the rest is for the endpoint to judge
			}
			if !slices.Contains(strings.Fields(want), status) {
				t.Errorf("%s got %q, want %s", c.Name, status, want)
			}
			if c.Status == 0 && strings.HasPrefix(c.Text, "INVITE") && status != "481" {
				if rec := <-r.records; !strings.HasPrefix(rec.CallID, c.Name) {
					t.Errorf("%s gave a record for %s", c.Name, rec.CallID)
				}
			}
		}
		connect(a, b)
		r.finish(a, b)
	})
}

// outcome returns the status of a's next response. If the request reaches b, b is busy.
func outcome(a, b *party) string {
	select {
	case req := <-b.inbox:
		if b.respond(req, 486); req.kind() == "INVITE" {
			b.expect("ACK")
		}
		return a.next().start[1]
	case res := <-a.inbox:
		return res.start[1]
	case <-time.After(patience):
		return "nothing"
	}
}

func TestBoundsWithinACall(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		for i := range maxForks + 1 {
			b.respond(invite, 180, fmt.Sprint("To: ", invite.get("To"), ";tag=", i))
		}
		for range maxForks {
			a.expect("180 INVITE")
		}
		pickUp(a, b, invite, b.sdp())

		var waiting []*text
		for range maxOpenExchanges {
			a.request("INFO")
			waiting = append(waiting, b.receive("INFO"))
		}
		a.request("INFO")
		contains(t, a.receive("500 INFO").raw, "Retry-After")
		for _, info := range waiting {
			b.respond(info, 200)
			a.receive("200 INFO")
		}
		r.finish(a, b)
	})
}

func TestCallThatKeepsComingBack(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		var invites []*text
		for range maxSpirals {
			_, invite := ring(a, b, a.sdp())
			invites = append(invites, invite)
		}
		a.refused(a.request("INVITE", a.sdp()), 482)
		for _, invite := range invites {
			b.respond(invite, 486)
			r.ended("rejected by callee, 486")
		}
	})
}
