// Package logging makes the server's logger. It limits the rate of each message,
// keeps control characters escaped, and never makes its caller wait for output.
package logging

import (
	"io"
	"log/slog"
	"sync"

	"github.com/xrsbc/xrsbc/internal/setting"
)

// Format is the layout of a log line.
type Format uint8

// The formats. Text is key=value pairs.
const (
	Text Format = iota
	JSON
)

var formatNames = []string{Text: "text", JSON: "json"}

// UnmarshalText accepts a format's name in any letter case.
func (f *Format) UnmarshalText(text []byte) error { return setting.Parse(f, formatNames, text) }

func (f Format) handler(w io.Writer, level slog.Leveler) slog.Handler {
	options := &slog.HandlerOptions{Level: level}
	if f == JSON {
		return slog.NewJSONHandler(jsonEscaper{w}, options)
	}
	return slog.NewTextHandler(w, options)
}

// New returns a logger that writes to w, and a function to call before the
// program exits, which writes what is still waiting. Later lines are discarded.
func New(w io.Writer, format Format, level slog.Leveler) (log *slog.Logger, flush func()) {
	out := newOutput(w, slog.New(format.handler(w, nil)))
	handler := format.handler(out, level)
	limits := &limiter{log: slog.New(handler), lines: map[kind]int{}}
	return slog.New(limitedHandler{handler, limits}), sync.OnceFunc(func() {
		limits.closeWindows()
		out.close()
	})
}
