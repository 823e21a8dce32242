//go:build linux

package test

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv/browser"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

var screenshots = flag.String("screenshots", "", "a `folder` for pictures of each view of the web page")

var labelled = browser.Labelled

// A fleet is two nodes that share a Redis Cluster, and an operator who looks at the page of one.
//
// Numbers in 44 go to the trunk steady, in 33 to cheap, and in 49 to dead, where nothing listens.
// Cheap was good until now, and then loses a quarter of what it sends.
type fleet struct {
	*browser.Tab
	t          *testing.T
	redis      *redisProcess
	east, west *sbc

	caller, steady, cheap *phone.Agent
	// cheapMedia is where the audio of cheap comes from.
	cheapMedia host
	// turned is when the first of its bad calls ended.
	turned time.Time
}

// How many calls cheap carried last month, earlier today, and since it turned bad.
const callsLastMonth, callsBefore, callsSince = 12, 10, 6

func TestOperatorsQuestions(t *testing.T) {
	t.Parallel()
	f := startFleet(t)
	f.isAnythingDown()
	f.whichTrunkGotWorse()
	f.whichDestinationsAreWorst()
	f.showThisCallsSIP()
	f.whatWasDeliveredLastMonth()
	f.whereIsTheLiveCall()
	if *screenshots != "" {
		f.takePictures()
	}
	f.whatDoAllNodesSee()
}

func startFleet(t *testing.T) *fleet {
	setup := newRedisSetup(t)
	f := &fleet{t: t, caller: loopback.agent(t), steady: spareHost().agent(t), cheap: spareHost().agent(t), cheapMedia: spareHost()}
	f.redis, _ = setup.cluster()
	nowhere, noRegistrar := spareHost().addr, spareHost().addr
	serve := func(name string) *sbc {
		return checked.serve(t, loopback, "--config", writeFile(t, t.TempDir(), "xrsbc.yaml", deepBuffer+fmt.Sprintf(`
node: %s
http: {listen: 127.0.0.1:0, source: redis}
sip: {listen: ["udp://%s", "tcp://%[2]s"]}
media: {forwarder: userspace, timeout: 1h}
trunks:
  access: {sources: [127.0.0.1]}
  steady: {targets: [%s]}
  cheap: {targets: [%s], demote: {mos: 3.8, calls: 3}, thresholds: {loss_percent: 3}}
  dead: {targets: ["tcp://%s:9"], probe: 1s}
  provider: {targets: ["tcp://%s:9"], auth: {username: "7001", password: secret}, register: true}
routes: [{from: access, prefix: "44", to: steady}, {from: access, prefix: "33", to: cheap}, {from: access, prefix: "49", to: dead}]
redis: {cluster: {addresses: ['%s']}, %s}`,
			name, spareHost().anyPort(), f.steady.Addr(), f.cheap.Addr(), nowhere, noRegistrar, f.redis.addr, setup.keys())))
	}
	f.east, f.west = serve("east"), serve("west")

	var quarter phone.Impairment
	for sequence := uint16(2); sequence < fleetPackets-1; sequence += 4 {
		quarter.Lose = append(quarter.Lose, sequence)
	}
	f.call(f.east, "442071230000", phone.Impairment{}, phone.Impairment{})
	f.writeHistory(setup, awaitListed(t, f.east.site()+"/api/v1/calls?source=local"))
	f.call(f.west, "441611230000", quarter, phone.Impairment{}) // which is the caller's fault, and not steady's
	for i := range callsSince {
		f.call([]*sbc{f.east, f.west}[i%2], fmt.Sprint("3314000000", i), phone.Impairment{}, quarter)
	}
	for range 3 {
		if _, err := f.caller.Dial(deadline(t), f.west.sip, "493012345", loopback.media(t, phone.MediaConfig{})); !errors.As(err, new(*phone.StatusError)) {
			t.Fatalf("a call to the dead trunk gave %v", err)
		}
	}
	eventually(t, func() error {
		var page struct{ Calls []*record.Call }
		must(t, json.Unmarshal([]byte(fetch(t, f.east.site()+"/api/v1/calls?since=1h")), &page))
		for _, c := range page.Calls {
			if *c.Dialled == "33140000000" {
				f.turned = c.EndedAt
			}
		}
		if want := callsBefore + callsSince + 5; len(page.Calls) != want {
			return fmt.Errorf("Redis has %d of the hour's %d calls", len(page.Calls), want)
		}
		return nil
	})
	f.Tab = browser.Start(t).NewTab(t, f.east.site())
	return f
}

const fleetPackets = 80

// connect sets up a call through a node, whose ends send as impaired.
func (f *fleet) connect(node *sbc, number string, fromCaller, fromCallee phone.Impairment) *conversation {
	f.t.Helper()
	callee, calleeHost := f.steady, loopback
	if strings.HasPrefix(number, "33") {
		callee, calleeHost = f.cheap, f.cheapMedia
	}
	c := &conversation{
		number:      number,
		callerMedia: loopback.media(f.t, phone.MediaConfig{Sending: fromCaller}),
		calleeMedia: calleeHost.media(f.t, phone.MediaConfig{Sending: fromCallee, XR: asksForMetrics.XR}),
	}
	must(f.t, c.connect(deadline(f.t), line{f.caller, callee, node.sip}))
	return c
}

func (f *fleet) call(node *sbc, number string, fromCaller, fromCallee phone.Impairment) {
	f.t.Helper()
	ctx, c := deadline(f.t), f.connect(node, number, fromCaller, fromCallee)
	must(f.t, both(c.callerMedia, c.calleeMedia, func(m *phone.Media) error {
		sendErr := m.SendFast(ctx, fleetPackets)
		_, err := m.WaitSequence(ctx, fleetPackets-1)
		return errors.Join(sendErr, err, m.SendReport(ctx))
	}))
	must(f.t, c.caller.HangUp(ctx))
}

func lastMonth() time.Time {
	now := time.Now().UTC()
	return time.Date(now.Year(), now.Month()-1, 1, 0, 0, 0, 0, time.UTC)
}

// writeHistory gives cheap a past, which no test can wait for, by publishing backdated copies of a good call.
func (f *fleet) writeHistory(setup *redisSetup, good *record.Call) {
	var ends []time.Time
	for day := range callsLastMonth {
		ends = append(ends, lastMonth().AddDate(0, 0, day).Add(12*time.Hour))
	}
	for i := range callsBefore {
		ends = append(ends, time.Now().Add(-time.Duration(16+3*i)*time.Minute))
	}
	past, err := store.Open(store.Config{Dir: f.t.TempDir(), MaxAge: 90 * 24 * time.Hour, Redis: store.RedisConfig{
		Cluster: []string{f.redis.addr.String()}, TLS: setup.tls, Timeout: patience,
	}})
	must(f.t, err)
	for _, ended := range ends {
		c := new(record.Call)
		must(f.t, json.Unmarshal([]byte(strings.ReplaceAll(asJSON(good), `"steady"`, `"cheap"`)), c))
		times := record.New(ended.Add(-time.Minute), ended.Add(-time.Minute), ended)
		c.ID, c.StartedAt, c.AnsweredAt, c.EndedAt = times.ID, times.StartedAt, times.AnsweredAt, times.EndedAt
		c.Dialled, c.Legs[1].WithinThresholds = new("33910000000"), new(true)
		past.Save(c)
	}
	must(f.t, past.Close(deadline(f.t))) // which publishes them
}

func (f *fleet) isAnythingDown() {
	f.Open("")
	first := "main > :nth-child(2) " + labelled("Trouble")
	f.Sees(first, "Calls fail 3 of 11 calls")
	for _, want := range []string{"Trunk down Trunk dead", "Registration Trunk provider", "Demoted Trunk cheap", "On east, west."} {
		f.Sees(first, want)
	}
	f.Click(first, "Demoted")
	f.Sees("h1", "Trunk cheap")
}

func (f *fleet) whichTrunkGotWorse() {
	since := "Worse since " + f.turned.UTC().Format("2006-01-02 15:04 UTC")
	f.Click("nav", "Trunks")
	f.Sees(`tr:has([href^="#/trunks/cheap"])`, since)
	// One of steady's two calls was bad, but not on its leg.
	f.Sees(`tr:has([href^="#/trunks/steady"]) .badge.good`, "4.")
	f.Sees(`tr:has([href^="#/trunks/steady"])`, "2 100.0 % 100.0 % 0.0 % 0.0 %")

	f.Click("tbody", "cheap")
	f.Sees(labelled("Change"), since+": MOS fell from 4.")
	f.Sees(".tiles", "Calls 16 0 in, 16 out")
	f.Sees(".tiles", "Answered 100.0 % 16 of 16 Completed 100.0 % 16 of 16 Within thresholds 62.5 % 10 of 16")
	f.Sees(labelled("Measures"), "Loss 9.4 % 9.4 % 0.0 %") // Six calls of 16 lost a quarter, all on the way in.
	f.Sees(labelled("Causes"), "oss 6 37.5 %")
	f.Sees(labelled("Extended reports"), "voip-metrics 16 0")
	f.Sees("figcaption", "MOS Loss % Jitter ms Round trip ms, there and back Answered and completed % Post-dial delay")
	f.WaitUntil(`document.querySelectorAll("canvas").length == 6`)

	f.Click("main", "Calls that blame it")
	f.Sees(labelled("Calls"), "6 found")
	f.Open("search?blamed=steady")
	f.Sees("main", "No ended calls match")
}

func (f *fleet) whichDestinationsAreWorst() {
	f.Click("nav", "Destinations")
	f.Sees(labelled("Worst destinations")+" td:first-child", "3314 4930 4416")
	f.Click(labelled("Worst destinations"), "4930")
	f.Sees(labelled("Calls"), "3 found")

	f.Click("nav", "Destinations")
	address := f.cheapMedia.addr.String()
	f.Sees(labelled("Worst addresses")+" tbody tr:first-child", address)
	f.Click(labelled("Worst addresses"), address)
	f.Sees(labelled("Calls"), "6 found")
	if times := strings.Split(f.Evaluate(`[...document.querySelectorAll("tbody a")].map((a) => a.innerText).reverse()`), ","); !slices.IsSorted(times) {
		f.t.Errorf("the calls are not in the order of their times: %q", times)
	}

	_, text := f.Save(labelled("Calls"), "Save as CSV")
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	must(f.t, err)
	header := strings.Join(rows[0], " ")
	for _, want := range []string{"loss", "jitter", "rtt"} {
		if len(rows) != 1+callsSince || !strings.Contains(header, want) || !strings.Contains(strings.Join(rows[1], " "), address) {
			f.t.Fatalf("the file lacks a call, %s or the address:\n%s", want, text)
		}
	}
}

func (f *fleet) showThisCallsSIP() {
	f.Open("search?number=33140000000")
	f.Click("tbody", "")
	f.Sees(".ladder", "From the caller: INVITE")
	f.Sees(".ladder", "To the callee: BYE")
}

func (f *fleet) whatWasDeliveredLastMonth() {
	f.Open("trunks/cheap")
	f.Click("main", "Report")
	f.Click(labelled("Period"), "Last month")
	f.Sees("main", "from "+lastMonth().Format(time.DateTime))
	f.Sees(labelled("By day")+" tbody tr:first-child", lastMonth().Format(time.DateOnly))

	_, text := f.Save("main", "JSON")
	var report store.Report
	must(f.t, json.Unmarshal([]byte(text), &report))
	// In a month's first hour, the calls of the last hour are partly last month's.
	if got := report.Total.Calls; got != callsLastMonth && time.Since(lastMonth().AddDate(0, 1, 0)) > time.Hour {
		f.t.Errorf("last month had %d calls, want %d", got, callsLastMonth)
	}
	f.Sees(".tiles", fmt.Sprintf("Within thresholds 100.0 %% %d of %[1]d", report.Total.Calls))
	for button, want := range map[string]string{"CSV": "mos_lq", "Printable page": "Method"} {
		if name, text := f.Save("main", button); !strings.Contains(text, want) || !strings.Contains(text, lastMonth().Format(time.DateOnly)) {
			f.t.Errorf("%s lacks %q, or the first day:\n%s", name, want, text)
		}
	}
}

func (f *fleet) whereIsTheLiveCall() {
	var clean phone.Impairment
	for i, node := range []*sbc{f.east, f.east, f.west} {
		c := f.connect(node, fmt.Sprint("44113000000", i), clean, clean)
		f.t.Cleanup(func() { must(f.t, c.caller.HangUp(context.Background())) }) // or its node would wait for it
	}
	f.Open("search")
	f.Sees(labelled("Live calls"), "2 of the 2 on this node")
	f.TabTo("[name=number]")
	f.Press("441130000001" + kb.Enter)
	f.Sees(labelled("Live calls"), "1 of the 2 on this node")
	f.Click(labelled("Live calls")+" tbody", "")
	f.Sees("h1", "441130000001")
}

func (f *fleet) whatDoAllNodesSee() {
	f.Open("")
	f.Sees(".tiles", "Live calls 3 on 2 of 2 nodes Calls ended 21")
	f.Click("header", "This node")
	f.Sees(".tiles", "Live calls 2 on this node Calls ended 4")
	f.Click("nav", "Nodes")
	f.Sees("tbody", "east In trouble 2 Single")
	f.Sees("tbody", "west In trouble 1 Single")

	must(f.t, f.west.cmd.Process.Signal(syscall.SIGSTOP))
	defer func() { must(f.t, f.west.cmd.Process.Signal(syscall.SIGCONT)) }()
	f.redis.do("DEL", "xrsbc:{nodes}:heard:west") // rather than wait for it to expire
	f.Open("")
	f.Sees(labelled("Trouble"), "Node silent Node west was last heard")
	f.Click(labelled("Trouble"), "Node silent")
	f.Sees("tbody", "west Silent")
}

// takePictures is for a person to look at.
func (f *fleet) takePictures() {
	bad := awaitListed(f.t, f.east.site()+"/api/v1/calls?number=33140000000")
	for name, route := range map[string]string{
		"overview": "", "trunks": "trunks", "trunk": "trunks/cheap", "destinations": "destinations", "nodes": "nodes", "search": "search",
		"report": "report?trunk=cheap&since=62d", "call": "calls/" + bad.ID,
	} {
		for size, width := range map[string]int64{"wide": 1280, "phone": 360} {
			for _, scheme := range []string{"light", "dark"} {
				f.Resize(width, 700)
				f.Prefer(scheme)
				f.Open(route)
				f.WaitUntil(`!!document.querySelector("table") && !document.querySelector(".spinner, .plot:empty")`)
				f.Screenshot(filepath.Join(*screenshots, fmt.Sprintf("%s-%s-%s.png", name, size, scheme)))
			}
		}
	}
}
