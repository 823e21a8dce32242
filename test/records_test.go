//go:build linux

package test

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/store/record"
)

// records waits until the SBC has stored exactly n records, and returns them.
func (s *sbc) records(n int) []*record.Call {
	s.t.Helper()
	return awaitRecords(s.t, n, "--data-dir", s.dataDir)
}

// live returns the records so far of the running calls.
func (s *sbc) live() []*record.Call {
	s.t.Helper()
	var page struct{ Calls []*record.Call }
	_, body := s.get("/api/v1/live")
	must(s.t, json.Unmarshal([]byte(body), &page))
	return page.Calls
}

func awaitRecords(t *testing.T, n int, source ...string) (calls []*record.Call) {
	t.Helper()
	eventually(t, func() error {
		calls = nil
		for line := range strings.Lines(output(t, append([]string{"calls", "--json", "--limit", strconv.Itoa(n + 1)}, source...)...)) {
			calls = append(calls, decodeRecord(t, line))
		}
		if len(calls) < n {
			return fmt.Errorf("%d records of %d", len(calls), n)
		}
		return nil
	})
	if len(calls) > n {
		t.Fatalf("more than %d records", n)
	}
	return calls
}

func decodeRecord(t *testing.T, text string) *record.Call {
	t.Helper()
	call := new(record.Call)
	must(t, json.Unmarshal([]byte(text), call))
	return call
}

func asJSON(v any) string {
	text, _ := json.Marshal(v) // records always marshal
	return string(text)
}

// streamFrom returns the one stream that a party sent.
func streamFrom(t *testing.T, call *record.Call, from record.Role) record.Stream {
	t.Helper()
	var streams []record.Stream
	for _, stream := range call.Streams {
		if stream.From == from {
			streams = append(streams, stream)
		}
	}
	if len(streams) != 1 {
		t.Fatalf("%d streams from the %s, want 1: %s", len(streams), from, asJSON(call))
	}
	return streams[0]
}

// checkHungUp checks that a call was answered, and ended by one party's BYE.
func checkHungUp(t *testing.T, call *record.Call, by record.Role) {
	t.Helper()
	want := record.End{Reason: record.Bye, By: &by, SIPStatus: new(200)}
	got := record.End{Reason: call.End.Reason, By: call.End.By, SIPStatus: call.End.SIPStatus}
	explained := strings.HasPrefix(asJSON(call.End.Detail), `"The `+string(by)+" hung up") // and any Reason that it gave
	if asJSON(got) != asJSON(want) || !explained || call.AnsweredAt == nil {
		t.Fatalf("want an answered call with end %s: %s", asJSON(want), asJSON(call))
	}
}
