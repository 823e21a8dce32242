package web

import (
	"context"
	"net/http"
	"strings"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"
	"github.com/xrsbc/xrsbc/store"
)

func (s *Server) report(w http.ResponseWriter, r *http.Request) error {
	format, err := formatOf(r, "csv", "html")
	if err != nil {
		return err
	}
	by := store.Grouping(strings.ToLower(r.URL.Query().Get("by")))
	return s.ask(w, r, []string{"by", "trunk", "since", "until", "format"}, func(ctx context.Context, reader *store.Reader, q store.Query) (any, error) {
		query := store.ReportQuery{By: by, Trunk: q.Trunk, Since: q.Since, Until: q.Until}
		if format == "html" {
			return s.reportPage(ctx, reader, query)
		}
		totals, err := reader.Report(ctx, query)
		if err != nil || format == "json" {
			return totals, err
		}
		file := &download{name: report.FileName(totals) + ".csv", contentType: csvType}
		return file, report.RowsCSV(file, totals)
	})
}

func (s *Server) reportPage(ctx context.Context, reader *store.Reader, q store.ReportQuery) (*download, error) {
	var thresholds map[string]threshold.Limits
	if s.cfg.Thresholds != nil {
		thresholds = s.cfg.Thresholds()
	}
	statement, err := report.NewStatement(ctx, reader, q, thresholds)
	if err != nil {
		return nil, err
	}
	statement.AllNodes = reader == s.cfg.Redis
	file := &download{name: report.FileName(statement.Report) + ".html", contentType: htmlType}
	return file, statement.HTML(file)
}
