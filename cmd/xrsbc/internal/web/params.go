package web

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/store"
)

// Source is where records are read from.
type Source uint8

// The sources of records.
const (
	Local Source = iota
	Redis
)

var sourceNames = []string{Local: "local", Redis: "redis"}

func (s Source) String() string { return setting.Name(s, sourceNames) }

// UnmarshalText accepts a source's name in any letter case.
func (s *Source) UnmarshalText(text []byte) error { return setting.Parse(s, sourceNames, text) }

// params is what a request's query string asks for.
type params struct {
	store.Query
	source Source
}

// parse refuses any parameter but those named, because a misspelt filter would otherwise match every call.
func (s *Server) parse(r *http.Request, names ...string) (params, error) {
	p := params{source: s.cfg.Source}
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return p, failf(http.StatusBadRequest, "the query string cannot be read (%w); percent-encode its values", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch value := values.Get(name); {
		case !slices.Contains(names, name):
			return p, failf(http.StatusBadRequest, "there is no parameter %q; this route takes %s", name, strings.Join(names, ", "))
		case len(values[name]) > 1:
			return p, failf(http.StatusBadRequest, "%s: give it only once", name)
		case name == "by", name == "format": // which are no filters, and are read by their routes
		case name != "source":
			if err := p.Set(name, value); err != nil {
				return p, failure{http.StatusBadRequest, err}
			}
		case value != "":
			if err := p.source.UnmarshalText([]byte(value)); err != nil {
				return p, failf(http.StatusBadRequest, "source: %w", err)
			}
		}
	}
	return p, nil
}
