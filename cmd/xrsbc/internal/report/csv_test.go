package report

import (
	"encoding/csv"
	"maps"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/store/record"
)

// readBack writes one call and returns its cells by column.
func readBack(t *testing.T, c *record.Call) map[string]string {
	t.Helper()
	var file strings.Builder
	if CSVHeading(&file) != nil || CSV(&file, c) != nil {
		t.Fatal("writing failed")
	}
	rows, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(file.String(), byteOrderMark))).ReadAll()
	if err != nil || len(rows) != 2 {
		t.Fatalf("%q: %v", rows, err)
	}
	cells := map[string]string{}
	for i, column := range rows[0] {
		cells[column] = rows[1][i]
	}
	return cells
}

// reroutedCall was answered by its second trunk.
func reroutedCall() *record.Call {
	c := lossyCall()
	c.Dialled, c.Routed, c.Asserted, c.PostDialDelayMS = new("0161496"), new("+44161496"), new("+3312"), new(int64(1250))
	c.End.Detail, c.End.Q850Cause = new("The caller hung up."), new(16)
	c.Attempts = []record.Attempt{
		{Trunk: "cheap", Target: "tcp://192.0.2.1:5060", DurationMS: 3, Detail: new("It was refused.")},
		{Trunk: "core", Target: "udp://192.0.2.2:5060", SIPStatus: new(200), DurationMS: 1990},
	}
	return c
}

func TestCallShowsHowItWasRouted(t *testing.T) {
	var out strings.Builder
	if err := Call(&out, reroutedCall()); err != nil {
		t.Fatal(err)
	}
	shown := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{
		"Dialled 0161496 Routed as +44161496 Asserted +3312", "(bye) The caller hung up. Q.850 cause 16 Post-dial delay 1250 ms",
		"Attempts cheap tcp://192.0.2.1:5060 - 3 ms It was refused. core udp://192.0.2.2:5060 200 1990 ms",
	} {
		if !strings.Contains(shown, want) {
			t.Errorf("%q is not in:\n%s", want, &out)
		}
	}
}

var legColumn = regexp.MustCompile(`^calle[re]_(in_|out_|rtt_|\w+_address)`)

func TestCSVGivesEachLegItsOwnFigures(t *testing.T) {
	got := readBack(t, carriedCall("north", start, 5))
	for column, want := range map[string]string{
		"caller_sip_address": "", "caller_media_address": "198.51.100.1:4000", "caller_in_loss_percent": "0", "caller_out_loss_percent": "",
		"callee_sip_address": "[2001:db8::5]:5060", "callee_media_address": "203.0.113.5:4000", "callee_rtt_ms": "40",
		"callee_in_mos_lq": "3.9", "callee_in_loss_percent": "5", "callee_in_jitter_ms": "2.5", "callee_out_loss_percent": "1",
	} {
		if value, ok := got[column]; !ok || value != want {
			t.Errorf("%s is %q, want %q", column, value, want)
		}
	}
}

func TestCSV(t *testing.T) {
	want := map[string]string{
		"id": "01KJMBRX00AAAAAAAAAAAAAAAA", "node": "sbc-1", "call_id": "a84b4c76@example.net",
		"from": "'+441632960001", "to": "太郎", "caller_trunk": "access", "callee_trunk": "",
		"started_at": "2026-03-01T09:30:00.000Z", "answered_at": "2026-03-01T09:30:02.000Z", "ended_at": "2026-03-01T09:31:32.000Z",
		"duration_ms": "90000", "end_reason": "bye", "end_by": "caller", "sip_status": "200", "mos_lq": "3.4", "mos_cq": "",
		"verdict": "burst_loss", "verdict_leg": "caller", "verdict_direction": "inbound", "violations": "2",
		"end_detail": "The caller hung up.", "q850_cause": "16", "post_dial_delay_ms": "1250",
		"dialled": "'0161496", "routed": "'+44161496", "asserted": "'+3312",
		"attempts": "cheap tcp://192.0.2.1:5060 - 3ms | core udp://192.0.2.2:5060 200 1990ms",
	}
	got := readBack(t, reroutedCall())
	maps.DeleteFunc(got, func(column, _ string) bool { return legColumn.MatchString(column) })
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	unanswered := readBack(t, record.New(start, time.Time{}, start))
	for _, column := range []string{"answered_at", "duration_ms", "end_by", "sip_status", "mos_lq", "verdict"} {
		if unanswered[column] != "" {
			t.Errorf("unknown %s is %q", column, unanswered[column])
		}
	}
}

func TestCSVTextIsNeverAFormulaOrANumber(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+4420": "'+4420", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "\u00a0=1": "'\u00a0=1", "＝1": "'＝1",
		"\t=1": `'\t=1`, "a\r\n=1": `a\r\n=1`, `a",=1`: `a",=1`, "a;=1": "a;'=1", `a;"=1`: `a;'"=1`,
		"02079460000": "'02079460000", "1e5": "'1e5", "3-4": "'3-4", "1-4242@host": "1-4242@host",
	} {
		if got := readBack(t, &record.Call{CallID: text})["call_id"]; got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}
