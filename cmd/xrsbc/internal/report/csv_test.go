package report

import (
	"encoding/csv"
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

func TestCSV(t *testing.T) {
	want := map[string]string{
		"id": "01KJMBRX00AAAAAAAAAAAAAAAA", "node": "sbc-1", "call_id": "a84b4c76@example.net",
		"from": "'+441632960001", "to": "太郎", "caller_trunk": "access", "callee_trunk": "",
		"started_at": "2026-03-01T09:30:00.000Z", "answered_at": "2026-03-01T09:30:02.000Z", "ended_at": "2026-03-01T09:31:32.000Z",
		"duration_ms": "90000", "end_reason": "bye", "end_by": "caller", "sip_status": "200", "mos_lq": "3.4", "mos_cq": "",
		"verdict": "burst_loss", "verdict_leg": "caller", "verdict_direction": "inbound", "violations": "2",
	}
	if diff := cmp.Diff(want, readBack(t, lossyCall())); diff != "" {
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
