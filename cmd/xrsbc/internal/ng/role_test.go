package ng

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/mediarelay"
)

// A dialog passes the SDP of the phones "a" and "b" under any verb.
type dialog struct {
	*rig
	phones map[byte]*phone.Media
	// given is the SDP that each was last sent.
	given map[byte]string
}

func newDialog(r *rig) *dialog {
	return &dialog{r, map[byte]*phone.Media{'a': newPhone(r.t), 'b': newPhone(r.t)}, map[byte]string{}}
}

// play runs steps such as "Ao": the sender, in capitals if it has moved to a new port,
// and "o" or "n" for the verb offer or answer. With "2", a second proxy passes the result again.
// "?" checks for audio, and "-" is a delete.
func (d *dialog) play(steps string) {
	d.t.Helper()
	for step := range strings.FieldsSeq(steps) {
		switch step {
		case "?":
			talk(d.t, d.phones['a'], d.phones['b'], 3)
		case "-":
			d.ok("delete")
		default:
			d.send(step)
		}
	}
}

func (d *dialog) send(step string) {
	d.t.Helper()
	from := step[0] | 0x20
	to := 'a' + 'b' - from
	if from != step[0] {
		d.phones[from] = newPhone(d.t)
		if d.given[from] != "" {
			must(d.t, d.phones[from].SetRemote([]byte(d.given[from])))
		}
	}
	verb, tags := "offer", dict{"from-tag": string(from), "to-tag": string(to)}
	if step[1] == 'n' {
		verb, tags = "answer", dict{"from-tag": string(to), "to-tag": string(from)}
	} else if len(d.given) == 0 && from == 'a' {
		delete(tags, "to-tag")
	}
	d.given[to] = d.pass(verb, d.phones[from], d.phones[to], tags)
	if strings.HasSuffix(step, "2") {
		if again := d.ok(verb, tags, dict{"sdp": d.given[to]})["sdp"]; again != d.given[to] {
			d.t.Fatalf("the second proxy was given\n%s\nfor\n%s", again, d.given[to])
		}
	}
}

func TestSDPIsTakenForWhatItIs(t *testing.T) {
	for name, steps := range map[string]string{
		"replies as offers":                    "ao bo ? Ao Bo ? Bo Ao ?",
		"a 183 and a 200 as offers":            "ao bo bo ? Ao bo ?",
		"a 200 that moves, as an offer":        "ao bo Bo ? Ao Bo ?",
		"only a re-INVITE's reply as offer":    "ao bn ao Bo ? Ao Bn ?",
		"Kamailio's PRACK":                     "ao bn An Bo ? bn ? Bo An ?",
		"OpenSIPS's PRACK":                     "ao bn An Bn ? bn ?",
		"two PRACKs":                           "ao bn An Bo An Bo ?",
		"PRACK where replies are offers":       "ao bo An Bo ? Ao Bo ?",
		"a 200 after the callee's UPDATE":      "ao bn Bo An bn ? Ao Bn ?",
		"a late offer, repeated in the 200":    "bo an bo ? Ao Bn ?",
		"a late offer whose ACK is an offer":   "bo ao ?",
		"a re-INVITE without SDP, as answers":  "ao bn Bn An ? Ao Bn ?",
		"likewise, with the ACK's as an offer": "ao bn Bn Ao ? Bo An ?",
		"an offer after one refused unseen":    "ao bn ao Bo An ?",
		"glare, and a retry":                   "ao bn ao bo - - ? Bo An ?",
		"two proxies":                          "ao2 bn2 ? Ao2 Bn2 ? Bo2 An2 ?",
		"two proxies, from the re-INVITE on":   "ao bn Ao2 bn2 ?",
		"two proxies, with replies as offers":  "ao2 bo2 ? Bo2 Ao2 ?",
	} {
		t.Run(name, func(t *testing.T) {
			d := newDialog(standard(t))
			d.play(steps)
			d.ok("delete")
			d.judge(time.Now(), defaultGrace)
			c := d.record("b", "bye caller null")
			for side, tag := range []byte{'a', 'b'} {
				if m := c.Legs[side].Media[0]; *m.Signalled != d.phones[tag].Addr().String() {
					t.Errorf("%c is at %v, and its leg has %s", tag, d.phones[tag].Addr(), asJSON(m))
				}
			}
		})
	}
}

// rtpengine applies each SDP to its sender, so under it every such dialog has audio.
func TestAnyVerbsGiveAudio(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 12 {
		steps := "ao b" + string("on"[random.IntN(2)])
		for range 5 {
			pair := []string{"AB", "BA", "aB", "Ab", "bA", "Ba"}[random.IntN(6)]
			steps += fmt.Sprintf(" %c%c %c%c ?", pair[0], "on"[random.IntN(2)], pair[1], "on"[random.IntN(2)])
		}
		t.Run(steps, func(t *testing.T) { newDialog(standard(t)).play(steps) })
	}
}

func TestMiscastSDPIsGivenItsOwnForm(t *testing.T) {
	const key = " AES_CM_128_HMAC_SHA1_80 inline:d0RmdmcmVCspeEc3QGZiNWpVLFJhQX1cfHAwJSoj"
	r := standard(t)
	secure := body("RTP/SAVP", "a=crypto:7"+key)
	r.ok("offer", secure, dict{"transport-protocol": "RTP/AVP"})
	// Only an answer has the offerer's profile and the tag of its key.
	wantAnswer := func(reply dict) {
		t.Helper()
		if sdp := reply["sdp"].(string); !strings.Contains(sdp, "RTP/SAVP") || strings.Count(sdp, "a=crypto") != 1 || !strings.Contains(sdp, "a=crypto:7 ") {
			t.Errorf("not an answer to the caller:\n%s", sdp)
		}
	}
	wantAnswer(r.ok("offer", plain, fromB))
	if sdp := r.ok("answer", secure, fromB)["sdp"].(string); strings.Contains(sdp, "SAVP") {
		t.Errorf("the callee is offered\n%s", sdp)
	}
	wantAnswer(r.ok("offer", plain, fromB))
}

func TestForksWhoseRepliesAreOffers(t *testing.T) {
	r := standard(t)
	a, x, y := newPhone(t), newPhone(t), newPhone(t)
	must(t, y.SetRemote([]byte(r.pass("offer", a, x))))
	r.pass("offer", x, a, dict{"from-tag": "x", "to-tag": "a"})
	talk(t, a, x, 5)
	r.pass("offer", y, a, dict{"from-tag": "y", "to-tag": "a"})
	talk(t, a, y, 5)
	r.ok("delete")
	r.ended("y", "bye caller null")
}

// With via-branch=extra, every request in a dialog has the first fork's.
func TestExchangesStayInTheirOwnFork(t *testing.T) {
	r := standard(t)
	a, y := newPhone(t), newPhone(t)
	r.pass("offer", a, newPhone(t), via("0"))
	r.pass("offer", a, y, via("1"))
	r.pass("answer", y, a, via("1"), dict{"to-tag": "y"}, code(183))
	fromY := dict{"from-tag": "y", "to-tag": "a", "via-branch": "0"}
	for _, prack := range []dict{nil, via("")} {
		a, y = newPhone(t), newPhone(t)
		r.pass("answer", a, y, fromY, prack)
		r.pass("offer", y, a, fromY)
		talk(t, a, y, 5)
	}
	a, y = newPhone(t), newPhone(t)
	r.pass("offer", y, a, fromY) // an UPDATE
	r.pass("answer", a, y, fromY)
	talk(t, a, y, 5)
}

func TestTwoProxiesWithTheirOwnBranchesRelayTwice(t *testing.T) {
	r := standard(t)
	a, b := newPhone(t), newPhone(t)
	twice := func(verb string, from, to *phone.Media, tags, first, second dict) {
		sdp := r.ok(verb, dict{"sdp": string(from.SDP())}, tags, first)["sdp"]
		must(t, to.SetRemote([]byte(r.ok(verb, dict{"sdp": sdp}, tags, second)["sdp"].(string))))
	}
	twice("offer", a, b, nil, via("edge"), via("core"))
	twice("answer", b, a, toB, via("core"), via("edge"))
	talk(t, a, b, 5)
	a = newPhone(t)
	twice("offer", a, b, toB, via("edge 2"), via("core 2"))
	twice("answer", b, a, toB, via("core 2"), via("edge 2"))
	talk(t, a, b, 5)
}

func TestAMiscastExchangeSpansARestart(t *testing.T) {
	var d *dialog
	states := suspended(t, Config{}, func(r *rig) {
		d = newDialog(r)
		d.play("ao bn An")
	})
	d.rig = start(t, Config{Restore: states}, mediarelay.Config{})
	d.play("Bo2 ?")
}

func FuzzEndpointOf(f *testing.F) {
	f.Add(plain["sdp"].(string))
	f.Add("c=IN IP4 127.0.0.1\nm=message 9 TCP/MSRP *\nc=IN IP4 127.0.0.2\nm=audio 0 RTP/AVP 0\nm=audio 4000 RTP/AVP 0\n")
	f.Fuzz(func(t *testing.T, sdp string) {
		if got := endpointOf(sdp); got.IsValid() && !strings.Contains(sdp, "m=") {
			t.Errorf("%v, without a media line", got)
		}
	})
}
