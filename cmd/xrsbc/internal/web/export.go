package web

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
	"github.com/xrsbc/xrsbc/store"
)

const (
	// maxExport keeps a file of calls to some megabytes and some seconds.
	maxExport = 10_000
	// exportPage is how many records are in memory at a time.
	exportPage = 200

	csvType  = "text/csv; charset=utf-8"
	htmlType = "text/html; charset=utf-8"
)

// A download is an answer that is a file rather than JSON.
type download struct {
	bytes.Buffer
	name, contentType string
	// next, unless empty, is the cursor of what did not fit.
	next string
}

func (d *download) send(w http.ResponseWriter) {
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": d.name}))
	if d.next != "" {
		w.Header().Set("X-Next-Cursor", d.next)
	}
	write(w, http.StatusOK, d.contentType, d.Bytes())
}

// formatOf returns "json", or whichever of the others is asked for.
func formatOf(r *http.Request, others ...string) (string, error) {
	format := cmp.Or(strings.ToLower(r.URL.Query().Get("format")), "json")
	if format != "json" && !slices.Contains(others, format) {
		return "", failf(http.StatusBadRequest, "format: write one of json, %s", strings.Join(others, ", "))
	}
	return format, nil
}

// exportCalls answers a search with the file that xrsbc calls --csv writes.
func exportCalls(ctx context.Context, reader *store.Reader, q store.Query) (any, error) {
	file := &download{name: "calls.csv", contentType: csvType}
	if err := report.CSVHeading(file); err != nil {
		return nil, err
	}
	most := cmp.Or(q.Limit, maxExport)
	for room := most; room > 0; {
		q.Limit = min(room, exportPage)
		page, err := reader.Search(ctx, q)
		if err != nil {
			return nil, err
		}
		for _, c := range page.Calls {
			if err := report.CSV(file, c); err != nil {
				return nil, err
			}
		}
		if page.Next == "" {
			return file, nil
		}
		q.Cursor, room = page.Next, room-len(page.Calls)
	}
	// Whoever opens the file sees no header, so its name tells that it was cut short.
	file.name, file.next = fmt.Sprintf("calls-latest-%d.csv", most), q.Cursor
	return file, nil
}
