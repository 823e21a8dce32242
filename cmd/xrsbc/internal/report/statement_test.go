package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// carriedCall is a minute's call from the trunk "office" to a carrier that loses a share of its packets.
func carriedCall(carrier string, ended time.Time, lossPercent int64) *record.Call {
	c := record.New(ended.Add(-time.Minute), ended.Add(-time.Minute), ended)
	c.Node, c.CallID, c.From, c.To = "secret-node", "office-"+c.ID, "sip:+441632960001@office.example", "sip:+12025550100@sbc.example"
	c.End, c.MOSLQ = record.End{Reason: record.Bye, SIPStatus: new(200)}, new(4.4-float64(lossPercent)/10)
	c.Attempts = []record.Attempt{{Trunk: "cheap", Target: "udp://198.51.100.2:5060", SIPStatus: new(503)}, {Trunk: carrier, SIPStatus: new(200)}}
	c.Legs = []record.Leg{
		{Role: record.Caller, Trunk: "office", CallID: c.CallID, Media: []record.Media{{Media: "audio", Signalled: new("198.51.100.1:4000")}}},
		{
			Role: record.Callee, Trunk: carrier, CallID: "<script>\x1b" + carrier, WithinThresholds: new(lossPercent < 3), RTTMS: &record.Spread{Mean: 40},
			Signalling: &record.Signalling{Remote: "[2001:db8::5]:5060"},
			Media:      []record.Media{{Media: "audio", Remote: new(fmt.Sprintf("203.0.113.%d:4000", len(carrier)))}},
		},
	}
	clean := record.Measured{PacketsExpected: 3000, Scores: record.Scores{MOSLQ: new(4.4)}}
	lossy := record.Measured{PacketsExpected: 3000, PacketsLost: 30 * lossPercent, JitterMS: &record.MeanMax{Mean: 2.5}, Scores: record.Scores{MOSLQ: c.MOSLQ}}
	c.Streams = []record.Stream{
		{From: record.Caller, Media: "audio", Measured: clean, Onward: &record.Onward{PacketsExpected: 3000, PacketsLost: 30}},
		{From: record.Callee, Media: "audio", Measured: lossy},
	}
	if lossPercent > 5 {
		c.Verdict = &record.Verdict{Leg: record.Callee, Cause: record.Loss}
	}
	return c
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// twoCarriers stores three clean calls of north's and a lossy one, and a worse one of another carrier's.
func twoCarriers(t *testing.T) *store.Reader {
	dir, ended := t.TempDir(), time.Now().Add(-time.Hour)
	s, err := store.Open(store.Config{Dir: dir})
	check(t, err)
	for _, loss := range []int64{0, 0, 0, 10} {
		s.Save(carriedCall("north", ended, loss))
	}
	s.Save(carriedCall("southern", ended, 20))
	check(t, s.Close(t.Context()))
	return store.OpenLocal(dir)
}

func written(t *testing.T, write func(io.Writer) error) string {
	var out strings.Builder
	check(t, write(&out))
	return out.String()
}

func TestStatementOfOneTrunkTellsOfNoOther(t *testing.T) {
	reader := twoCarriers(t)
	limits := map[string]threshold.Limits{"north": {LossPercent: 3}, "southern": {MOS: 1.23}}
	foreign := regexp.MustCompile(`southern|cheap|office|secret-node|198\.51\.100|203\.0\.113\.8|1632960001|1\.23|<script|\x1b|\b(src|href)=|url\(|@import`)
	markup := regexp.MustCompile(`<[^>]*>`)
	for _, by := range []store.Grouping{store.ByTrunk, store.ByDay, store.ByHour, store.ByPrefix, store.ByAddress} {
		s, err := NewStatement(t.Context(), reader, store.ReportQuery{By: by, Trunk: "North"}, limits)
		check(t, err)
		page, text := written(t, s.HTML), written(t, s.Text)
		rows := written(t, func(w io.Writer) error { return RowsCSV(w, s.Report) })
		if found := foreign.FindString(page + rows + strings.ReplaceAll(text, "<script>", "")); found != "" {
			t.Errorf("by %s, the report has %q", by, found)
		}
		for _, form := range []string{markup.ReplaceAllString(page, " "), text} {
			shown := strings.Join(strings.Fields(form), " ")
			for _, want := range []string{
				"Calls 4 (0 from the trunk, 4 to it)", "Minutes of talk 4", "Within thresholds 75.0% (3 of 4)", "loss at most 3%",
				"MOS-LQ 4.15 3.40 4.40 4.40", "loss 1 25.0", `\x1bnorth`,
			} {
				if !strings.Contains(shown, want) {
					t.Errorf("by %s, %q is not in:\n%s", by, want, shown)
				}
			}
		}
	}
}

func TestRowsAsCSV(t *testing.T) {
	r, err := twoCarriers(t).Report(t.Context(), store.ReportQuery{})
	check(t, err)
	rows, err := csv.NewReader(strings.NewReader(written(t, func(w io.Writer) error { return RowsCSV(w, r) })[len(byteOrderMark):])).ReadAll()
	check(t, err)
	got := map[string]string{}
	for _, row := range rows[1:] {
		for i, column := range rows[0] {
			got[row[0]+" "+column] = row[i]
		}
	}
	for name, want := range map[string]string{
		"north calls": "4", "north mos_lq": "4.15", "north mos_lq_p5": "3.4", "north inbound_loss_percent": "2.5", "north within_thresholds_percent": "75",
		"office mos_lq": "4.4", "cheap not_completed": "5", "cheap mos_lq": "", "cheap mos_lq_p50": "",
	} {
		if value, ok := got[name]; !ok || value != want {
			t.Errorf("%s is %q, want %q", name, value, want)
		}
	}
}

func TestShareIsNeverRoundedToAllOrNone(t *testing.T) {
	for part, want := range map[int64]string{0: "0.0", 1: "<0.1", 5000: "50.0", 9999: ">99.9", 10_000: "100.0"} {
		if got := percentOf(part, 10_000); got != want {
			t.Errorf("%d of 10,000 is %s, want %s", part, got, want)
		}
	}
}
