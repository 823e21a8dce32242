package logging

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// Each kind of line is written at most linesPerWindow times in a window. That
// is a line for every call at 100 calls a second.
const (
	linesPerWindow = 500
	windowLength   = 5 * time.Second
)

// kind is what a limit applies to. Messages are the program's own words, with
// whatever varies in attributes, so there are few kinds.
type kind struct {
	level   slog.Level
	message string
}

type limiter struct {
	log *slog.Logger // not limited

	mu sync.Mutex
	// lines counts those of each kind since the first, which opened its window.
	lines map[kind]int
}

func (l *limiter) allow(k kind) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lines[k] == 0 {
		time.AfterFunc(windowLength, func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.closeWindow(k)
		})
	}
	l.lines[k]++
	return l.lines[k] <= linesPerWindow
}

// closeWindow says how many lines a window held back. The caller holds mu.
func (l *limiter) closeWindow(k kind) {
	if held := l.lines[k] - linesPerWindow; held > 0 {
		l.log.Log(context.Background(), k.level, "log lines suppressed", "message", k.message, "count", held)
	}
	delete(l.lines, k)
}

func (l *limiter) closeWindows() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for k := range l.lines {
		l.closeWindow(k)
	}
}

// limitedHandler shares one limiter with every handler that is derived from it.
type limitedHandler struct {
	slog.Handler
	limits *limiter
}

func (h limitedHandler) Handle(ctx context.Context, r slog.Record) error {
	if !h.limits.allow(kind{r.Level, r.Message}) {
		return nil
	}
	return h.Handler.Handle(ctx, r)
}

func (h limitedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limitedHandler{h.Handler.WithAttrs(attrs), h.limits}
}

func (h limitedHandler) WithGroup(name string) slog.Handler {
	return limitedHandler{h.Handler.WithGroup(name), h.limits}
}
