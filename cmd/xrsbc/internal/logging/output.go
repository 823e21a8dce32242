package logging

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	// maxQueued lines ride out a stall of the log's reader in about a megabyte.
	maxQueued = 4096
	// flushTimeout keeps a reader that has stopped from holding up the exit.
	flushTimeout = 2 * time.Second
)

// output queues lines for a writer that may block, and drops those that do not fit.
type output struct {
	lines   chan []byte // nil marks the end
	dropped atomic.Int64
	done    chan struct{}
}

// newOutput reports drops through direct, which must write straight to w.
func newOutput(w io.Writer, direct *slog.Logger) *output {
	o := &output{lines: make(chan []byte, maxQueued), done: make(chan struct{})}
	go func() {
		defer close(o.done)
		for line := <-o.lines; line != nil; line = <-o.lines {
			_, _ = w.Write(line) // There is nowhere to report a failure.
			if n := o.dropped.Swap(0); n > 0 {
				direct.Warn("log lines dropped, because the log was read too slowly", "count", n)
			}
		}
	}()
	return o
}

func (o *output) Write(line []byte) (int, error) {
	select {
	case o.lines <- bytes.Clone(line):
	default:
		o.dropped.Add(1)
	}
	return len(line), nil
}

func (o *output) close() {
	giveUp := time.After(flushTimeout)
	select {
	case o.lines <- nil:
	case <-giveUp:
		return
	}
	select {
	case <-o.done:
	case <-giveUp:
	}
}

// jsonEscaper escapes the characters that JSON allows in a string and a terminal
// would act on: DEL, the C1 controls and those that reverse text.
type jsonEscaper struct{ w io.Writer }

func (e jsonEscaper) Write(line []byte) (int, error) {
	escaped := make([]byte, 0, len(line))
	for _, r := range string(line) {
		if r != '\n' && unicode.In(r, unicode.Cc, unicode.Bidi_Control) {
			escaped = fmt.Appendf(escaped, `\u%04x`, r)
		} else {
			escaped = utf8.AppendRune(escaped, r)
		}
	}
	_, err := e.w.Write(escaped)
	return len(line), err
}
