//go:build linux

package test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// chromium is a browser that shows testdata/webrtc.html.
type chromium struct {
	t   *testing.T
	ctx context.Context
}

// startChromium runs one on a host that has only loopback. Its microphone beeps.
func startChromium(t *testing.T, h host) chromium {
	ctx, stop := chromedp.NewExecAllocator(t.Context(), append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
			inside := h.command(cmd.Path, cmd.Args[1:]...)
			cmd.Path, cmd.Args = inside.Path, inside.Args
		}),
		chromedp.StartTimeout(patience),
		chromedp.DisableGPU,
		chromedp.NoSandbox, // which root cannot have
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"),
		chromedp.Flag("disable-features", "WebRtcHideLocalIpsWithMdns,MediaRouter"),
		chromedp.Flag("allow-loopback-in-peer-connection", true),
		chromedp.Flag("use-fake-device-for-media-stream", true),
		chromedp.Flag("use-fake-ui-for-media-stream", true),
		chromedp.Flag("disable-audio-output", true),
		chromedp.Flag("autoplay-policy", "no-user-gesture-required"),
	)...)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	page, err := filepath.Abs("testdata/webrtc.html")
	must(t, err)
	must(t, chromedp.Do(ctx, chromedp.Navigate("file://"+page)))
	return chromium{t, ctx}
}

// call runs one of the page's functions, and decodes its result unless that is nil.
func (b chromium) call(result any, function string, args ...any) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	script := fmt.Sprintf("%s(...%s).then((result) => JSON.stringify(result ?? null))", function, asJSON(args))
	text, err := chromedp.Run(ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatalf("%s%v: %v", function, args, err)
	}
	if result != nil {
		must(b.t, json.Unmarshal([]byte(text), result))
	}
}

// browserStats is a part of Chromium's own statistics.
type browserStats struct {
	State, Role, Cipher                string
	Transports                         int
	Port                               uint16
	SSRC                               uint32
	Checks, Sent, Received, RoundTrips int64
	Energy, RoundTrip                  float64
}

// A browserCall is between Chromium and a plain RTP phone, through ng.
type browserCall struct {
	id      string
	browser record.Role
	// bundlePolicy and extras set the browser up, and toBrowser are the flags for SDP that goes to it.
	bundlePolicy string
	extras       bool
	toBrowser    string
	// role is the browser's in the handshake.
	role string

	chromium
	proxy proxyCall
	phone *phone.Media
}

const toPhone = "RTP/AVP ICE=remove rtcp-mux-demux"

// pass puts SDP through the SBC, in an exchange that a party began.
func (c *browserCall) pass(verb string, offerer record.Role, first bool, flags, sdp string) string {
	c.t.Helper()
	keys := bencode.Dict{"sdp": sdp, "rtpp-flags": flags, "from-tag": "caller", "to-tag": "callee"}
	if offerer == record.Callee {
		keys["from-tag"], keys["to-tag"] = "callee", "caller"
	}
	if first && verb == "offer" {
		delete(keys, "to-tag")
	}
	if verb == "answer" {
		keys["SIP-code"] = "200"
	}
	reply, err := c.proxy.command(deadline(c.t), verb, keys)
	must(c.t, err)
	return reply["sdp"].(string)
}

// browserOffers runs an exchange from the browser. Any but the first restarts ICE.
func (c *browserCall) browserOffers(first bool) {
	c.t.Helper()
	var offer string
	c.call(&offer, "offer", c.id, !first)
	c.tellPhone(c.pass("offer", c.browser, first, toPhone, offer))
	c.call(nil, "accept", c.id, c.pass("answer", c.browser, first, c.toBrowser, string(c.phone.SDP())))
}

func (c *browserCall) phoneOffers(first bool) {
	c.t.Helper()
	offerer := record.Caller
	if c.browser == record.Caller {
		offerer = record.Callee
	}
	var answer string
	c.call(&answer, "answer", c.id, c.pass("offer", offerer, first, c.toBrowser, string(c.phone.SDP())))
	c.tellPhone(c.pass("answer", offerer, first, toPhone, answer))
}

func (c *browserCall) tellPhone(sdp string) {
	c.t.Helper()
	if audio, _, _ := strings.Cut(sdp, "m=video"); strings.Contains(sdp, "a=ice-") || strings.Contains(sdp, "BUNDLE") ||
		strings.Contains(audio, "a=fingerprint") || strings.Contains(audio, "SAVP") {
		c.t.Errorf("%s: the phone was given\n%s", c.id, sdp)
	}
	must(c.t, c.phone.SetRemote([]byte(sdp)))
}

func (c *browserCall) stats() (s browserStats) {
	c.t.Helper()
	c.call(&s, "statistics", c.id)
	return s
}

// checkAudio waits until, from now on, each end of each call has heard the other, and Chromium
// has had an answer to a check and measured a round trip by RTCP.
func checkAudio(t *testing.T, calls []*browserCall) {
	t.Helper()
	var before []browserStats
	var heard []phone.Received
	for _, c := range calls {
		before, heard = append(before, c.stats()), append(heard, c.phone.Received())
	}
	for i, c := range calls {
		eventually(t, func() error {
			was, now := before[i], c.stats()
			switch {
			case now.State != "connected" || now.Checks == was.Checks || now.Received < was.Received+25 || now.Energy < was.Energy+0.001:
				return fmt.Errorf("%s: Chromium hears nothing: %+v, and before that %+v", c.id, now, was)
			case now.RoundTrips == was.RoundTrips || now.RoundTrip <= 0:
				return fmt.Errorf("%s: Chromium has no round trip: %+v", c.id, now)
			case !slices.ContainsFunc(c.phone.Received().RTP[len(heard[i].RTP):], isLoud):
				return errors.New(c.id + ": the phone hears no beep")
			}
			return nil
		})
	}
}

// isLoud reports whether a packet is PCMU that is both loud and smooth. What has been
// decrypted wrongly is as loud, but changes its sign at every other sample.
func isLoud(p phone.RTPPacket) bool {
	const sign, segment = 0x80, 0x70 // of a sample, whose bits are inverted (G.711)
	loud, crossings := 0, 0
	for i, sample := range p.Payload {
		if ^sample&segment >= 0x40 {
			loud++
		}
		if i > 0 && (sample^p.Payload[i-1])&sign != 0 {
			crossings++
		}
	}
	return p.PayloadType == 0 && loud > len(p.Payload)/4 && crossings < len(p.Payload)/4
}

func TestChromiumThroughNG(t *testing.T) {
	t.Parallel()
	h := isolated(t)
	s, browser := stationOn(t, h, h, h, h).start(), startChromium(t, h)
	calls := []*browserCall{
		{id: "calls", browser: record.Caller, bundlePolicy: "balanced", extras: true, toBrowser: "ICE=force", role: "server"},
		{id: "calls-passive", browser: record.Caller, bundlePolicy: "max-bundle", toBrowser: "DTLS=passive", role: "client"},
		{id: "is-called", browser: record.Callee, bundlePolicy: "max-bundle", toBrowser: "WebRTC", role: "client"},
	}
	talking, hush := context.WithCancel(t.Context())
	var talkers sync.WaitGroup
	defer talkers.Wait()
	defer hush()
	for _, c := range calls {
		c.chromium, c.proxy = browser, s.proxyCall(c.id)
		c.phone = h.media(t, phone.MediaConfig{ReportInterval: 500 * time.Millisecond, XR: "a=rtcp-xr:voip-metrics"})
		c.call(nil, "create", c.id, map[string]string{"bundlePolicy": c.bundlePolicy}, c.extras)
		if c.browser == record.Caller {
			c.browserOffers(true)
		} else {
			c.phoneOffers(true)
		}
		talkers.Go(func() { _ = c.phone.Send(talking, int(2*patience/(20*time.Millisecond))) })
	}
	checkAudio(t, calls)
	s.awaitMetric(`xrsbc_dtls_handshakes_total`, float64(len(calls)))

	s.crash()
	s.start()
	checkAudio(t, calls)

	for _, c := range calls {
		port := c.stats().Port
		if !c.extras { // the phone would leave those lines out
			c.phoneOffers(false)
		}
		c.browserOffers(false)
		eventually(t, func() error {
			if c.stats().Port == port {
				return errors.New(c.id + ": Chromium keeps to its first pair after an ICE restart")
			}
			return nil
		})
	}
	checkAudio(t, calls)
	s.await(func() error { // Chromium reports only every 5 s.
		for _, call := range s.live() {
			if call.Legs[0].RTTMS == nil || call.Legs[1].RTTMS == nil {
				return fmt.Errorf("want a round trip to each peer: %s", asJSON(call))
			}
		}
		return nil
	})
	for _, series := range []string{"xrsbc_dtls_handshakes_total", "xrsbc_ice_failures_total", "xrsbc_srtcp_dropped_total"} {
		if got := s.metric(series); got != 0 {
			t.Errorf("since the restart, %s is %v", series, got)
		}
	}

	hush() // A call whose RTP goes on outlasts its delete.
	for _, c := range calls {
		c.call(nil, "hush", c.id)
		must(t, c.proxy.hangUp(deadline(t)))
	}
	for _, call := range s.records(len(calls)) {
		calls[slices.IndexFunc(calls, func(c *browserCall) bool { return c.id == call.CallID })].checkRecord(call)
	}
	shown := output(t, "calls", "show", calls[0].id, "--data-dir", s.dataDir)
	if !regexp.MustCompile(`ICE +connected\s+DTLS +connected`).MatchString(shown) {
		t.Errorf("calls show gave\n%s", shown)
	}
	checkTwoBrowsers(s, browser)
}

// checkTwoBrowsers connects audio, video and a data channel, each on its own port.
func checkTwoBrowsers(s *station, browser chromium) {
	a := &browserCall{id: "first", chromium: browser, proxy: s.proxyCall("two-browsers")}
	b := &browserCall{id: "second", chromium: browser}
	var offer, answer string
	for _, c := range []*browserCall{a, b} {
		c.call(nil, "create", c.id, struct{}{}, true)
	}
	a.call(&offer, "offer", a.id, false)
	b.call(&answer, "answer", b.id, a.pass("offer", record.Caller, true, "ICE=force", offer))
	a.call(nil, "accept", a.id, a.pass("answer", record.Caller, true, "ICE=force", answer))
	for _, c := range []*browserCall{a, b} {
		eventually(s.t, func() error {
			if stats := c.stats(); stats.State != "connected" || stats.Transports != 3 || stats.Energy < 0.001 {
				return fmt.Errorf("the %s browser has %+v", c.id, stats)
			}
			return nil
		})
	}
}

// checkRecord holds a record to what Chromium says of the call.
func (c *browserCall) checkRecord(call *record.Call) {
	stats := c.stats()
	browser, other := call.Legs[0], call.Legs[1]
	if c.browser == record.Callee {
		browser, other = other, browser
	}
	media, clean := browser.Media[0], record.Setup{State: "connected"}
	stream := call.Streams[slices.IndexFunc(call.Streams, func(s record.Stream) bool { return s.From == c.browser })]
	for what, holds := range map[string]bool{
		"Chromium's role":              stats.Role == c.role,
		"ICE and DTLS without a fault": *media.ICE == clean && *media.DTLS == clean,
		"Chromium's cipher":            strings.ReplaceAll(stats.Cipher, "AES128_CM", "AES_CM_128") == "SRTP_"+*media.Encryption,
		"Chromium's port":              netip.MustParseAddrPort(*media.Remote).Port() == stats.Port,
		"a plain phone":                *other.Media[0].Encryption == "none" && other.Media[0].ICE == nil && other.Media[0].DTLS == nil,
		"a round trip to each peer":    browser.RTTMS != nil && other.RTTMS != nil,
		"XR made for the phone":        slices.Contains(other.XR.Injected, "voip-metrics"),
		"Chromium's stream":            stream.SSRC == stats.SSRC && stream.Measured.PacketsReceived <= stats.Sent,
		"one gap":                      len(call.MeasurementGaps) == 1,
	} {
		if !holds {
			c.t.Errorf("want %s. Chromium has %+v, and the record is %s", what, stats, asJSON(call))
		}
	}
	checkNoLoss(c.t, call)
}
