package ng

import (
	"context"
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// callers are the kinds of phone that testdata/flags.txt names.
var callers = map[string]leg{
	"rtp":    {Profile: "RTP/AVP"},
	"mux":    {Profile: "RTP/AVP", Mux: true},
	"avpf":   {Profile: "RTP/AVPF"},
	"ice":    {Profile: "RTP/AVP", ICE: true, Mux: true},
	"osrtp":  {Profile: "RTP/AVP", SDES: true},
	"sdes":   {Profile: "RTP/SAVP", SDES: true},
	"teams":  {Profile: "RTP/SAVP", SDES: true, ICE: true, Mux: true},
	"both":   {Profile: "RTP/SAVP", SDES: true, DTLS: true, Setup: "actpass"},
	"dtls":   {Profile: "UDP/TLS/RTP/SAVP", DTLS: true, Setup: "actpass"},
	"webrtc": {Profile: "UDP/TLS/RTP/SAVPF", DTLS: true, Setup: "actpass", ICE: true, Mux: true, MID: "audio"},
}

var callersFormats = []string{"0", "8", "96", "101"}

// accept returns the answer to an offer. A callee takes all that it is offered, unless
// its kind is a profile: then it answers with that, and knows nothing else.
func accept(offer leg, kind string) leg {
	answer := leg{Profile: kind, Formats: withoutAdded(offer.Formats)}
	if kind == "" {
		answer.Profile, answer.ICE, answer.Mux, answer.MID = offer.Profile, offer.ICE, offer.Mux, offer.MID
		answer.SDES = offer.SDES && !strings.Contains(offer.Profile, "TLS")
		answer.DTLS, answer.Setup = offer.DTLS && !answer.SDES, "active"
	}
	return answer
}

// withoutAdded leaves out the formats that rtpengine would transcode to.
func withoutAdded(formats []string) []string {
	return slices.DeleteFunc(slices.Clone(formats), func(f string) bool { return !slices.Contains(callersFormats, f) })
}

// kamailioKeys turns a script's flags into keys, as the rtpengine module of Kamailio 5 does.
func kamailioKeys(script string) dict {
	keys, codecs := dict{}, dict{}
	add := func(d dict, key, value string) {
		old, _ := d[key].(list)
		d[key] = append(old, value)
	}
	words := strings.Fields(script)
	has := func(word string) bool { return slices.Contains(words, word) }
	for _, word := range words {
		key, value, isPair := strings.Cut(word, "=")
		head, tail, _ := strings.Cut(key, "-")
		switch {
		case slices.Contains([]string{"RTP", "SRTP", "AVP", "AVPF"}, word):
			keys["transport-protocol"] = map[bool]string{false: "RTP/AVP", true: "RTP/SAVP"}[has("SRTP")] + map[bool]string{true: "F"}[has("AVPF")]
		case strings.Contains(word, "RTP/") && !isPair:
			keys["transport-protocol"] = word
		case key == "via-branch": // the module's own business
		case key == "direction":
			add(keys, key, value)
		case word == "internal" || word == "external":
			add(keys, "direction", word)
		case head == "codec" && isPair:
			add(codecs, tail, value)
		case head == "transcode":
			add(codecs, head, tail+value)
		case isPair:
			keys[key] = value
		case head == "replace" || head == "SDES":
			add(keys, head, tail)
		case strings.HasPrefix(word, "rtcp-mux-"):
			add(keys, "rtcp-mux", strings.TrimPrefix(word, "rtcp-mux-"))
		default:
			add(keys, "flags", word)
		}
	}
	if len(codecs) > 0 {
		keys["codec"] = codecs
	}
	return keys
}

func kamailio6Keys(script string) dict { return dict{"rtpp-flags": script} }

// later gives the flags that are newer than the rtpengine in Debian 12, by their documented meaning.
var later = strings.NewReplacer(
	"WebRTC", "UDP/TLS/RTP/SAVPF ICE=force rtcp-mux-offer rtcp-mux-require no-rtcp-attribute SDES-off generate-mid",
	"SDES-only-"+stationSuite, "",
)

func referenceKeys(script string) dict { return kamailioKeys(later.Replace(script)) }

type flagCase struct{ caller, callee, offer, answer string }

// outcome is what the phones were told: in the first exchange, and in one that the callee then began.
type outcome struct{ Offer, Answer, Reoffer leg }

// carry makes a call through a relay, waits until both phones have heard audio, and returns what each was told.
func (c flagCase) carry(proxy *client, callID string, keysOf func(script string) dict) (o outcome) {
	t := proxy.t
	exchange := func(verb, script, sdp string, more dict) leg {
		keys := keysOf(script)
		maps.Copy(keys, dict{"call-id": callID, "sdp": sdp, "received-from": list{"IP4", local.String()}})
		reply := proxy.do(verb, keys, more)
		if reply["result"] != "ok" {
			t.Fatalf("%s: %s: %v", callID, verb, reply)
		}
		return readLeg(t, reply["sdp"].(string))
	}
	a, b, offer := newStation(t, "a"), newStation(t, "b"), callers[c.caller]
	offer.Formats = callersFormats
	b.remote = exchange("offer", c.offer, a.describe(offer, "1"), nil)
	tag, _ := b.remote.key()
	a.remote = exchange("answer", c.answer, b.describe(accept(b.remote, c.callee), tag), toB)

	ctx, stop := context.WithTimeout(t.Context(), patience)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	payloadType, _ := strconv.Atoi(b.own.Formats[0])
	a.talk(ctx, &running, true, uint8(payloadType))
	b.talk(ctx, &running, false, uint8(payloadType))
	waitForAudio := func() {
		a.heard.Store(false)
		b.heard.Store(false)
		for !a.heard.Load() || !b.heard.Load() {
			if time.Sleep(5 * time.Millisecond); ctx.Err() != nil {
				t.Fatalf("%s: the caller heard: %t; the callee: %t\n%+v", callID, a.heard.Load(), b.heard.Load(), o)
			}
		}
	}
	o.Offer, o.Answer = b.remote, a.remote
	waitForAudio()

	// Scripts choose the flags by where a message goes, so they change places.
	fromB := dict{"from-tag": "b", "to-tag": "a"}
	o.Reoffer = exchange("offer", c.answer, b.sdp(b.settled("actpass"), tag), fromB)
	tag, _ = o.Reoffer.key()
	agreed := a.settled(map[string]string{"active": "passive", "passive": "active"}[a.remote.Setup])
	agreed.Profile = o.Reoffer.Profile
	got, want := exchange("answer", c.offer, a.sdp(agreed, tag), fromB), b.settled("")
	// From here rtpengine is no reference: it may change the callee's keys, profile and multiplexing.
	if !strings.HasPrefix(callID, "rtpengine") {
		if got.Profile != want.Profile || got.SDES != want.SDES || got.DTLS != want.DTLS || got.ICE != want.ICE || got.Mux != want.Mux {
			t.Errorf("%s: the callee offered %+v and was answered %+v", callID, want, got)
		}
		waitForAudio()
	}
	o.Reoffer.Mux = false
	proxy.ok("delete", noDelay, dict{"call-id": callID})

	wantsMID := strings.Contains(later.Replace(c.offer), "generate-mid")
	return outcome{
		essentials(o.Offer, leg{ICE: true, MID: offer.MID}, wantsMID), essentials(o.Answer, a.own, false),
		essentials(o.Reoffer, agreed, false),
	}
}

// essentials leaves out of a leg what makes no difference to a phone that has described itself as own.
func essentials(l, own leg, wantsMID bool) leg {
	l.Formats = withoutAdded(l.Formats)
	// rtpengine writes these though no peer can use them (RFC 5763 §5, RFC 8839 §4.3.2).
	l.SDES, l.ICE = l.SDES && !strings.Contains(l.Profile, "TLS"), l.ICE && own.ICE
	// Browsers need a mid, so xrsbc makes one even unasked. Its value is free.
	if own.MID != callers["webrtc"].MID {
		l.MID = strconv.FormatBool(wantsMID && l.MID != "")
	}
	return l
}

// TestFlagsDoWhatTheyDoInRtpengine makes each call of a table through both.
func TestFlagsDoWhatTheyDoInRtpengine(t *testing.T) {
	t.Parallel()
	reference := startRtpengine(t).conn.RemoteAddr().(*net.UDPAddr).AddrPort()
	var records sync.Map
	ours := start(t, Config{OnRecord: func(c *record.Call) { records.Store(c.CallID, c) }}, mediarelay.Config{}).server.Addr()
	table, err := os.ReadFile("testdata/flags.txt")
	must(t, err)
	for i, line := range strings.Split(string(table), "\n") {
		columns := strings.Split(line, "|")
		if line == "" || line[0] == '#' {
			continue
		}
		caller, callee, _ := strings.Cut(strings.TrimSpace(columns[0]), " ")
		c := flagCase{caller, callee, columns[1], columns[2]}
		t.Run(fmt.Sprint("line ", i+1), func(t *testing.T) {
			t.Parallel()
			proxy := dial(t, local, reference)
			proxy.cookies = 100 * i // rtpengine takes the same cookie from any port for a repeat
			want := c.carry(proxy, "rtpengine "+t.Name(), referenceKeys)
			proxy = dial(t, local, ours)
			proxy.cookies = 100 * i // the port may be that of an earlier line, whose replies are remembered
			for form, keysOf := range map[string]func(string) dict{"keys ": kamailioKeys, "rtpp-flags ": kamailio6Keys} {
				callID := form + t.Name()
				if diff := cmp.Diff(want, c.carry(proxy, callID, keysOf), cmpopts.IgnoreUnexported(leg{})); diff != "" {
					t.Errorf("%s\nas %s(-rtpengine +xrsbc):\n%s", line, form, diff)
				}
				rec, _ := records.Load(callID)
				checkCarried(t, rec.(*record.Call), strings.Contains(line, "transcode"))
			}
		})
	}
}

func checkCarried(t *testing.T, rec *record.Call, askedToTranscode bool) {
	t.Helper()
	for _, role := range roles {
		if !slices.ContainsFunc(rec.Streams, func(s record.Stream) bool { return s.From == role && s.Measured.PacketsReceived > 0 }) {
			t.Errorf("the record has no stream from the %s", role)
		}
	}
	if hasFeature(rec.Skipped, "transcoding") != askedToTranscode || hasFeature(rec.Skipped, string(unknownFlag)) {
		t.Errorf("the record says that it skipped %v", rec.Skipped)
	}
}
