package web

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/internal/testenv/browser"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// TestPage shares one browser, because starting it is slow.
func TestPage(t *testing.T) {
	chromium := viewer{browser.Start(t)}
	for name, test := range map[string]func(*testing.T, viewer){
		"overview": testOverview, "search": testSearch, "call": testCall, "ending": testEnding, "markup": testMarkup,
		"states": testStates, "trouble": testStoreInTrouble, "token": testSignIn, "layout": testLayout, "nodes": testAllNodes, "findings": testFindings,
		"forwarding": testForwarding, "ladder": testLadder, "zone": testZone, "change": testChange, "trunks": testManyTrunks,
	} {
		t.Run(name, func(t *testing.T) { test(t, chromium) })
	}
}

type viewer struct{ browser.Browser }

// A tab shows a rig's page.
type tab struct {
	*browser.Tab
	*rig
}

func (chromium viewer) newTab(r *rig, expected ...string) *tab {
	return &tab{chromium.NewTab(r.t, r.URL(), expected...), r}
}

var labelled = browser.Labelled

func testOverview(t *testing.T, chromium viewer) {
	b := chromium.newTab(newRig(t, setup{stored: someCalls(), live: someLiveCalls(), trunks: []sip.TrunkStatus{{Name: "access"}, {
		Name: "provider", Registration: &sip.Registration{
			State: "registered", Target: "udp://127.0.0.4:5060", Expires: time.Unix(60, 0), Detail: "It said <b>.", Retry: time.Unix(5, 0),
		},
	}, {
		Name: "cheap", Demotion: &sip.Demotion{Time: time.Unix(0, 0).UTC(), Metric: "mos", Value: 2.9, Threshold: 3.6},
		Targets: []sip.TargetStatus{{Address: "udp://127.0.0.3:5060", Up: true}, {Address: "tcp://127.0.0.3:5060", Fault: "the connection was refused"}},
	}}}))
	b.Open("")
	b.Sees("main > :nth-child(2) "+labelled("Trouble")+" dt", "Demoted Target down")
	b.Sees(labelled("Trouble"), "the connection was refused")
	b.Sees(".tiles", "Live calls 2 on this node Calls ended 3 66.7 % answered")
	b.Sees(".tiles", "Mean MOS 3.75")
	b.Sees(labelled("Worst trunks")+" tbody", "cheap – 2 0.0 % 0.0 % mobile 3.10 1 100.0 %") // Each call to cheap failed over.
	b.Sees(labelled("Policy violations")+" tbody", "mobile 2 1 100.0 %")
	b.Sees(labelled("Live calls")+" tbody", "3002 mobile → core 1:00 3.10 Loss, caller → SBC")
	b.WaitUntil(`document.querySelectorAll("canvas").length == 1`)

	b.TabTo(`[href$="since=24h"]`)
	b.Press(kb.Enter)
	b.Sees(".tiles", "Calls ended 4")
	b.TabTo(labelled("MOS 3.0 to 3.2: 1"))
	b.Press(kb.Enter)
	b.Sees(labelled("Calls"), "1 found")
	b.Sees("tbody", "2001")

	b.Open("trunks/provider")
	b.Sees(labelled("On this node"), "Registered at udp://127.0.0.4:5060 until 1970-01-01 00:01:00 UTC. It said <b>. Next try at 1970-01-01 00:00:05 UTC.")
}

func testForwarding(t *testing.T, chromium viewer) {
	r := newRig(t, setup{forwarding: &mediarelay.Forwarding{
		Forwarder: mediarelay.ForwarderKernel, Interfaces: []string{"eth0", "eth1"}, KernelFlows: 6, UserspaceFlows: 3,
		Detours: []mediarelay.Detour{{Cause: "SRTP is decrypted here", Flows: 2, ByDesign: true}, {Cause: "media arrives on <b>", Flows: 1}},
	}})
	b := chromium.newTab(r)
	b.Open("")
	b.Sees("[role=alert]", "media arrives on <b>")
	b.Sees(labelled("This node"), "Media flows: 6 in the kernel, on eth0, eth1; 3 through sockets. For 2, SRTP is decrypted here.")

	b = chromium.newTab(newRig(t, setup{forwarding: &mediarelay.Forwarding{Forwarder: mediarelay.ForwarderUserspace, Reason: "as configured"}}))
	b.Open("")
	b.Sees(labelled("This node"), "All media goes through sockets: as configured.")
}

func testSearch(t *testing.T, chromium viewer) {
	b := chromium.newTab(newRig(t, setup{stored: someCalls()}))
	b.Open("search")
	b.Sees(labelled("Calls"), "4 found")
	b.TabTo("[name=number]")
	b.Press("100" + kb.Enter)
	b.Sees(labelled("Calls"), "2 found")
	equal(t, "the field in focus", b.Evaluate("document.activeElement.name"), "number")
	b.TabTo("[name=since]")
	b.Press("1h" + kb.Enter)
	b.Sees(labelled("Calls"), "1 found")
	equal(t, "the address", b.Evaluate("location.hash"), "#/search?number=100&since=1h")

	b.TabTo("tbody a")
	b.Press(kb.Enter)
	b.Sees("h1", "+441632960001 → 1002")
	b.Evaluate("history.back()")
	b.Sees(labelled("Calls"), "1 found")

	b.Open("search")
	b.TabTo("[name=number]")
	b.Press("+44 (1632) 960-002" + kb.Enter)
	b.Sees(labelled("Calls"), "1 found")

	const shared = "search?call_id=lossy&trunk=core&verdict=loss&reason=bye&since=2h&until=1m&min_mos=3&max_mos=3.5&violations=true"
	b.Open(shared)
	b.Sees("tbody", "2001")
	equal(t, "the form", b.Evaluate("new URLSearchParams([...new FormData(document.forms[0])].filter(([, value]) => value))"), strings.TrimPrefix(shared, "search?"))

	b.Open("search?limit=3")
	b.Sees(labelled("Calls"), "3 on this page")
	b.TabTo(`[href*="cursor="]`)
	b.Press(kb.Enter)
	b.Sees(labelled("Calls"), "1 on this page")
}

// seesTimeline waits for so many charts, and finds a row in their table.
func seesTimeline(b *tab, charts int, row string) {
	b.t.Helper()
	b.WaitUntil(fmt.Sprintf(`document.querySelectorAll("canvas").length == %d`, charts))
	b.TabTo(labelled("Over time") + " summary")
	b.Press(kb.Enter)
	b.Sees(labelled("Over time"), row)
}

func testCall(t *testing.T, chromium viewer) {
	calls := someCalls()
	b := chromium.newTab(newRig(t, setup{stored: calls}))
	b.Open("calls/" + calls[2].ID)
	b.Sees(".verdict", "Loss, caller → SBC A tenth was lost. 3.10 Listening MOS 4.30 Conversational MOS")
	b.Sees(labelled("Caller to SBC")+".poor", "Poor 3.10 loss 10.0 %")
	b.Sees(labelled("SBC to callee")+".good", "Good 4.40 loss 0.0 %")
	b.Sees(labelled("Callee to SBC")+".good", "Good 4.40 loss 0.0 %")
	b.Sees(labelled("SBC to caller")+".unknown", "Unknown no reports from the caller")
	b.Sees(labelled("Audio from the caller"), "Lost 300 (10.0 %) 301 0")
	b.Sees(labelled("Audio from the callee"), "Lost 0 unknown unknown")
	b.Sees(labelled("Caller’s leg"), "XR requested voip-metrics XR received none XR injected voip-metrics XR removed pkt-rcpt-times")
	b.Sees(labelled("Caller’s leg"), "Enforced pkt-rcpt-times broke the deny rule in SDP, 2 times")
	b.Sees(labelled("Signalling"), "The caller hung up. Q.850 cause 16 Dialled 2001 Routed as +442001 Asserted caller +441632960009 Post-dial delay 1,250 ms")
	b.Sees(labelled("Attempts"), "the connection was refused. core udp://127.0.0.2:5060 200 4,000 ms")
	seesTimeline(b, 4, "0:55 to 1:00 Callee 4.40 0.0 % unknown 2.0 ms 20.0 ms")
	equal(t, "findings", b.Text(labelled("Findings")), "")

	b.Open("calls/" + calls[3].ID)
	b.Sees(".verdict", "Not answered No route matches the number.")
	equal(t, "unknown paths", b.Evaluate(`document.querySelectorAll(".path.unknown").length`), "4")
}

func testFindings(t *testing.T, chromium viewer) {
	troubled, dropped := troubledCall(), goodCall("dropped", "4002", 4)
	dropped.Verdict = &record.Verdict{Leg: record.Callee, Direction: new(record.Outbound), Cause: record.SBCDrop, Summary: "No route."}
	dropped.MOSLQ, dropped.Streams[0].Onward = new(1.0), nil
	b := chromium.newTab(newRig(t, setup{stored: []*record.Call{troubled, dropped}}))
	b.Open("calls/" + troubled.ID)
	b.Sees(".findings .poor", "No media, callee → SBC Nothing came. At 0:00 for 1:00 · measured")
	b.Sees(".findings .fair", "Burst loss, SBC → callee Half was lost. At 0:15 for 5.0 s · reported Delay, caller’s leg")
	b.Sees(".findings .unknown", "Sender silent, caller → SBC")
	equal(t, "the second finding's place, in seconds", b.Evaluate(`[...document.querySelectorAll(".track > span")].slice(1, 2)
		.flatMap((e) => [e.offsetLeft, e.offsetWidth].map((x) => Math.round(60 * x / e.parentElement.offsetWidth)))`), "15,5")
	b.Sees(labelled("Callee to SBC")+".poor", "No audio no packets arrived")
	b.Sees(labelled("SBC to callee")+".fair", "Fair 4.10 loss 4.2 % · jitter unknown Burst loss")
	b.Sees(labelled("Caller to SBC")+".good", "Good 4.40")
	b.Sees(".leg", "Slow: round trip")
	b.Sees(labelled("Audio from the caller"), "Jitter 2.0 ms 800.0 ms (not believed) unknown")
	b.Sees(labelled("Audio from the caller"), "reports of jitter, round trip. Scored with constants fitted to PESQ")
	seesTimeline(b, 5, "0:15 to 0:20 Caller 4.40 0.0 % 50.0 %")

	b.Open("search?verdict=sbc_drop")
	b.Sees("tbody", "SBC drop, SBC → callee")
	b.Open("calls/" + dropped.ID)
	b.Sees(".verdict", "No route. This counts against no trunk.")
	b.Sees(labelled("SBC to callee")+".poor", "SBC drop the callee’s reports were not used")
}

func testEnding(t *testing.T, chromium viewer) {
	live := someLiveCalls()
	b := chromium.newTab(newRig(t, setup{live: live}), "status of 404")
	b.Open("")
	b.Sees(labelled("Live calls"), "3001")
	b.TabTo(labelled("End call to 3001"))
	b.Press(kb.Enter)
	b.Sees("dialog :focus", "Keep it")
	b.Press(kb.Enter)
	b.WaitUntil(`!document.querySelector("dialog")`)
	equal(t, "calls after declining", b.board.Count(), 2)

	b.Open("live/" + live[0].ID)
	b.Sees("main", "Live End call")
	b.TabTo(labelled("End call to 3002"))
	b.Press(kb.Enter)
	b.TabTo("dialog .primary")
	b.Press(kb.Enter)
	b.Sees("main", "Ended by the SBC: operator")
	equal(t, "the address", b.Evaluate("location.hash"), "#/calls/"+live[0].ID)
	equal(t, "the other call goes on", b.board.Find(live[1].ID) != nil, true)
}

func testMarkup(t *testing.T, chromium viewer) {
	const (
		markup = `"><img src=x onerror=alert(1)><b id=made>`
		sent   = markup + "\x1b[31m\u202e"
		shown  = markup + `\u{1b}[31m\u{202e}`
	)
	hostile := func() []*record.Call {
		c := lossyCall(sent, "1", 1)
		c.From, c.To, c.Node, c.Verdict.Summary = sent, sent, sent, sent
		c.Dialled, c.End.Detail, c.Attempts[0].Detail = new(sent), new(sent), new(sent)
		leg, stream := &c.Legs[0], &c.Streams[0]
		leg.Trunk, leg.CallID, leg.UserAgent, leg.XR.Requested = sent, sent, new(sent), []string{sent}
		leg.Report = map[string]map[string]any{sent: {sent: sent}}
		stream.Codec, stream.Reported["rr"]["not_believed"] = new(sent), []any{sent}
		c.Findings = []record.Finding{{Leg: record.Caller, Cause: record.Delay, Basis: record.BasisMeasured, Summary: sent}}
		return []*record.Call{c}
	}
	stored, live := hostile(), hostile()
	b := chromium.newTab(newRig(t, setup{stored: stored, live: live}))
	for route, selectors := range map[string][]string{
		"":                               {labelled("Live calls"), labelled("Worst trunks")},
		"search":                         {"tbody"},
		"trunks":                         {"tbody"},
		"report":                         {labelled("By trunk"), labelled("Worst calls")},
		"trunks/" + url.PathEscape(sent): {"h1", labelled("Extended reports"), labelled("Worst calls")},
		"calls/" + stored[0].ID:          {"h1", ".verdict", ".findings", labelled("Signalling"), labelled("Caller’s leg"), labelled("Record")},
	} {
		b.Open(route)
		for _, selector := range selectors {
			b.Sees(selector, shown)
		}
		equal(t, "elements made in #/"+route, b.Evaluate(`document.querySelectorAll("main img, #made").length`), "0")
	}
}

func testStoreInTrouble(t *testing.T, chromium viewer) {
	newRig(t, setup{}).expect("GET /api/v1/status", http.StatusOK, `"store":{"healthy":true,"cause":null,"damaged_files":[]}`)
	r := newRig(t, setup{redis: store.RedisConfig{URL: testenv.StartRedis(t).URL()}, trouble: &store.Status{
		Fault: errors.New("the disk is full"), Damaged: []string{"/data/calls.db.damaged"}, HeldBy: []string{"<b>billing"},
	}})
	r.expect("GET /api/v1/status", http.StatusOK, `"store":{"healthy":false,"cause":"the disk is full"`)
	b := chromium.newTab(r, "status of 503")
	b.Open("")
	for _, want := range []string{"the disk is full", "/data/calls.db.damaged", "<b>billing", "This could not be loaded"} {
		b.Sees("main", want)
	}
}

func testStates(t *testing.T, chromium viewer) {
	b := chromium.newTab(newRig(t, setup{}), "status of 400", "status of 404", "net::ERR_")
	for route, want := range map[string]string{
		"":                "No scores in this period",
		"search":          "No calls yet",
		"?since=7d":       "Nothing is down on this node.",
		"trunks":          "No calls in this period",
		"trunks/%":        "No calls in this period",
		"report?since=xx": "since: write an age",
		"search?trunk=x":  "No ended calls match",
		"search?since=xx": "since: write an age",
		"calls/gone":      "There is no record of this call",
		"live/gone":       "This call is not running",
	} {
		b.Open(route)
		b.Sees("main", want)
	}
	b.Open("elsewhere")
	b.Sees("main", "There is no such page")
	check(t, b.Close())
	b.Evaluate(`location.hash = "#/search"`)
	b.Sees("[role=alert]", "The node did not answer")
}

func testSignIn(t *testing.T, chromium viewer) {
	b := chromium.newTab(newRig(t, setup{stored: someCalls(), access: Access{Token: token}}), "status of 401")
	b.Open("search?trunk=mobile")
	b.Sees("h1", "Sign in")
	b.Press("wrong" + kb.Enter)
	b.Sees("[role=alert]", "That token was refused.")
	b.Press(token + kb.Enter)
	b.Sees("tbody", "2001")
	equal(t, "the address", b.Evaluate("location.href"), b.URL()+"/?1#/search?trunk=mobile")
}

func testAllNodes(t *testing.T, chromium viewer) {
	redis, theirs := store.RedisConfig{URL: testenv.StartRedis(t).URL()}, goodCall("theirs", "7001", 1)
	newRig(t, setup{redis: redis, stored: []*record.Call{theirs}})
	b := chromium.newTab(newRig(t, setup{redis: redis}))
	testenv.Eventually(t, "publishing", func() bool { return len(get[listing](b.rig, "/api/v1/calls?source=redis").Calls) == 1 })
	b.Open("search")
	b.Sees("main", "No calls yet")
	b.TabTo(`[href$="source=redis"]`)
	b.Press(kb.Enter)
	b.Sees("tbody", "7001")
	b.TabTo("tbody a")
	b.Press(kb.Enter)
	b.Sees("h1", "7001")
}

// contrast gives the least ratio (WCAG 2 §1.4.3) of any colour of text to any of the backgrounds.
const contrast = `(() => {
	const luminance = (name) => getComputedStyle(document.body).getPropertyValue("--" + name).match(/\w\w/g)
		.map((hex) => parseInt(hex, 16) / 255).map((c) => c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4)
		.reduce((sum, c, i) => sum + c * [0.2126, 0.7152, 0.0722][i], 0.05);
	return Math.min(...["text", "muted", "accent", "good", "fair", "poor", "first", "second"].map(luminance)
		.flatMap((a) => ["page", "card", "sunk"].map(luminance).map((b) => Math.max(a / b, b / a))));
})()`

func testLayout(t *testing.T, chromium viewer) {
	calls := append(someCalls(), troubledCall())
	b := chromium.newTab(newRig(t, setup{stored: calls, live: someLiveCalls()}))
	b.Resize(360, 700)
	for _, route := range []string{"", "trunks", "trunks/mobile", "destinations", "report?since=1d", "nodes", "search", "calls/" + calls[2].ID, "calls/" + calls[4].ID} {
		b.Open(route)
		b.WaitUntil(`!!document.querySelector("table") && !document.querySelector(".spinner")`)
		equal(t, "the overflow of #/"+route, b.Evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth"), "0")
	}
	backgrounds := map[string]bool{}
	for _, scheme := range []string{"light", "dark"} {
		b.Prefer(scheme)
		backgrounds[b.Evaluate("getComputedStyle(document.body).backgroundColor")] = true
		equal(t, "enough contrast when "+scheme, b.Evaluate("%s >= 4.5", contrast), "true")
	}
	equal(t, "different backgrounds", len(backgrounds), 2)
}
