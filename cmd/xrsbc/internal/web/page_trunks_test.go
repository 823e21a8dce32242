package web

import (
	"fmt"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/xrsbc/xrsbc/store/record"
)

// testChange gives trunks three calls an hour, each with a story of one letter an hour: good, lossy or failed.
func testChange(t *testing.T, chromium viewer) {
	stories := map[string]string{"worse": "ggglll", "better": "lllggg", "blip": "gglggg", "failing": "ggggff", "always": "llllll"}
	first := time.Now().UTC().Truncate(time.Hour).Add(-7 * time.Hour)
	var calls []*record.Call
	for trunk, story := range stories {
		for i := range 3 * len(story) {
			c := goodCall(fmt.Sprint(trunk, i), "1000", int(time.Since(first).Minutes())-i/3*60-30)
			c.Legs[1].Trunk, c.Attempts = trunk, nil
			switch story[i/3] {
			case 'l':
				c.Streams[1].Measured.MOSLQ = new(3.4)
			case 'f':
				c.AnsweredAt, c.DurationMS, c.MOSLQ, c.Streams, c.End.SIPStatus = nil, nil, nil, c.Streams[:0], new(503)
			}
			calls = append(calls, c)
		}
	}
	since := func(hours int) string {
		return "Worse since " + first.Add(time.Duration(hours)*time.Hour).Format("2006-01-02 15:04 UTC")
	}
	b := chromium.newTab(newRig(t, setup{stored: calls}))
	b.Open("trunks?since=24h")
	b.Sees("tbody", "always")
	for trunk, want := range map[string]string{"worse": since(3), "failing": since(4), "better": "", "blip": "", "always": "", "access": ""} {
		equal(t, "the news of "+trunk, b.Text(fmt.Sprintf(`tr:has([href^="#/trunks/%s?"]) .news`, trunk)), want)
	}
	b.Click("tbody", "failing")
	b.Sees(labelled("Change"), since(4)+": Completion fell from 100.0 % to 0.0 %.")
	b.Sees(labelled("Causes"), "503 6 33.3 %")
}

func testManyTrunks(t *testing.T, chromium viewer) {
	var calls []*record.Call
	for i := range 26 {
		c := lossyCall(fmt.Sprint(i), "1000", 5)
		c.Legs[0].Trunk, c.Streams[0].Measured.MOSLQ, c.Attempts = fmt.Sprint("t", i), new(3.5-float64(i)/20), nil
		calls = append(calls, c)
	}
	b := chromium.newTab(newRig(t, setup{stored: calls}))
	b.Open("trunks?since=24h")
	b.Sees("tbody td:first-child", "t25 t24 t23")
	b.Click("main", "Better")
	b.Sees("tbody td:first-child", "t0 core")
}

func testZone(t *testing.T, chromium viewer) {
	early, late := goodCall("early", "1001", 120), goodCall("late", "1002", 30)
	b := chromium.newTab(newRig(t, setup{stored: []*record.Call{early, late}}), "status of 400")
	nepal := time.FixedZone("", (5*60+45)*60)
	b.TravelTo("Asia/Kathmandu")
	b.Open("search")
	b.Sees("tbody td:first-child", late.EndedAt.UTC().Format(time.DateTime))
	b.Click("header", "UTC")
	b.Sees("thead", "Ended (Asia/Kat")
	b.Sees("tbody td:first-child", late.EndedAt.In(nepal).Format(time.DateTime))

	// What is typed is in the zone that is shown, and the address is the same for everyone.
	between := time.Now().Add(-time.Hour).Truncate(time.Minute).Add(time.Second)
	b.TabTo("[name=since]")
	b.Press(between.In(nepal).Format(time.DateTime) + kb.Enter)
	b.Sees(labelled("Calls"), "1 found")
	equal(t, "the address", b.Evaluate("location.hash"), "#/search?since="+between.UTC().Format("2006-01-02T15:04:05.000Z"))
	equal(t, "the field", b.Evaluate("document.forms[0].since.value"), between.In(nepal).Format(time.DateTime))

	b.Open("search")
	b.Sees("form", "Since (Asia/Kat")
	b.TabTo("[name=since]")
	b.Press("2026-02-30" + kb.Enter)
	b.Sees("[role=alert]", "since: write an age")
}
