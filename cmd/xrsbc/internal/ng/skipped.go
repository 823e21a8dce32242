package ng

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// A feature is something that a proxy may ask for and a call may have to do without.
// The names are in records and metrics, and the list is fixed: see also lacking.
type feature string

const (
	transcoding      feature = "transcoding"
	unknownFlag      feature = "unknown flag"
	unknownDirection feature = "unknown direction"
	addressFamily    feature = "address family"
	codecChoice      feature = "choice of codecs"
	suiteChoice      feature = "choice of SDES suites"
	encryption       feature = "encryption"
	makingReports    feature = "generating RTCP"
)

const (
	// maxSkipped bounds the entries of a warning and of a record, and maxSkippedFlag the text of each.
	maxSkipped, maxSkippedFlag = 16, 64
	// skippedQuiet is the least time between two log lines about one feature.
	skippedQuiet = time.Minute
)

// skip notes that the command goes ahead without something that a flag asked for.
func (c *command) skip(f feature, flag string) {
	flag = strings.ToValidUTF8(strings.Clone(flag[:min(len(flag), maxSkippedFlag)]), "")
	c.skipped = withSkipped(c.skipped, record.Skipped{Feature: string(f), Flag: flag})
}

// withSkipped adds an entry once. Half of the room is kept for features that have none yet.
func withSkipped(list []record.Skipped, s record.Skipped) []record.Skipped {
	if len(list) == maxSkipped || len(list) >= maxSkipped/2 && hasFeature(list, s.Feature) || slices.Contains(list, s) {
		return list
	}
	return append(slices.Clip(list), s) // a snapshot's record may share the list
}

func hasFeature(list []record.Skipped, name string) bool {
	return slices.ContainsFunc(list, func(s record.Skipped) bool { return s.Feature == name })
}

// warning names the flags that had no effect, if there were any.
func (c *command) warning() string {
	var flags []string
	for _, s := range c.skipped {
		flags = append(flags, s.Flag)
	}
	if flags == nil {
		return ""
	}
	return fmt.Sprintf("ignored: %q", flags)
}

// noteSkipped tells the operator what a command's call does without, as no proxy reads a warning.
func (o *owner) noteSkipped(cmd *command) {
	if len(cmd.skipped) == 0 {
		return
	}
	c := o.find(cmd)
	if c == nil {
		return
	}
	for _, s := range cmd.skipped {
		if !hasFeature(c.Skipped, s.Feature) && len(c.Skipped) < maxSkipped {
			o.server.metrics.skipped.WithLabelValues(s.Feature).Inc()
			if calls, due := o.server.skips.count(s.Feature, time.Now()); due {
				o.server.log.Warn("a call is carried without something that the proxy asked for",
					"feature", s.Feature, "flag", s.Flag, "call_id", o.callID, "calls", calls)
			}
		}
		c.Skipped = withSkipped(c.Skipped, s)
	}
}

// skipLog spaces the log lines about each feature. A script asks the same of every call.
type skipLog struct {
	mu       sync.Mutex
	features map[string]skipCount
}

type skipCount struct {
	logged time.Time
	calls  int
}

// count takes one more call. If a line is due, it returns the calls since the last.
func (l *skipLog) count(name string, now time.Time) (calls int, due bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.features == nil {
		l.features = map[string]skipCount{}
	}
	c := l.features[name]
	c.calls++
	if calls, due = c.calls, now.Sub(c.logged) >= skippedQuiet; due {
		c = skipCount{logged: now}
	}
	l.features[name] = c
	return calls, due
}
