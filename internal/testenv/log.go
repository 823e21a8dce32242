package testenv

import (
	"log/slog"
	"strings"
	"sync"
)

// A Log is one that a test can read while it is being written.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

// Logger returns a logger that writes text to l.
func (l *Log) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *Log) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Count returns how often words have been logged.
func (l *Log) Count(words string) int { return strings.Count(l.String(), words) }

// Has reports whether words have been logged.
func (l *Log) Has(words string) bool { return l.Count(words) > 0 }
