package web

import (
	"context"
	"net/http"
	"strings"

	"github.com/xrsbc/xrsbc/store"
)

func (s *Server) report(w http.ResponseWriter, r *http.Request) error {
	by := store.Grouping(strings.ToLower(r.URL.Query().Get("by")))
	return s.ask(w, r, []string{"by", "trunk", "since", "until"}, func(ctx context.Context, reader *store.Reader, q store.Query) (any, error) {
		return reader.Report(ctx, store.ReportQuery{By: by, Trunk: q.Trunk, Since: q.Since, Until: q.Until})
	})
}
