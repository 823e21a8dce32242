package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// timelineColumns keeps a row, with its label and its worst figure, within 80 columns.
const timelineColumns = 44

const lossKey = "· none  ▂ under 1%  ▄ under 5%  ▆ under 20%  █ more  blank unknown"

func lossMark(percent float64) rune {
	switch {
	case percent <= 0:
		return '·'
	case percent < 1:
		return '▂'
	case percent < 5:
		return '▄'
	case percent < 20:
		return '▆'
	}
	return '█'
}

// timelineRows draws each path's loss along the call, and under it its findings by
// their numbers. It returns nothing for a call with neither.
func timelineRows(c *record.Call) grid {
	length := c.EndedAt.Sub(c.StartedAt)
	scale := scale(max(1, length.Milliseconds()))
	var g grid
	g.add("", fmt.Sprintf("0s%*s", timelineColumns-len("0s"), span(length)), "Worst")
	addFindings := func(leg record.Role, way record.Direction) {
		for i, f := range c.Findings {
			if f.Leg == leg && orEmpty(f.Direction) == string(way) {
				from, to := scale.columns(f.StartMS, f.DurationMS)
				g.add(fmt.Sprintf("  %d %s", i+1, f.Cause), strings.Repeat(" ", from)+strings.Repeat("^", to-from))
			}
		}
	}
	eventful := len(c.Findings) > 0
	for _, leg := range []record.Role{record.Caller, record.Callee} {
		for _, way := range []record.Direction{record.Inbound, record.Outbound} {
			strip, worst := lossStrip(c, scale, leg, way)
			g.add(fmt.Sprintf("%s %s", leg, way), strip, known("%.1f%%", worst))
			addFindings(leg, way)
			eventful = eventful || worst != nil && *worst > 0
		}
		addFindings(leg, "") // Delay has no direction.
	}
	if !eventful {
		return nil
	}
	g.add(lossKey)
	return g
}

// lossStrip draws one path. A column shows the worst of the slices that fall in it.
func lossStrip(c *record.Call, scale scale, leg record.Role, way record.Direction) (strip string, worst *float64) {
	marks := slices.Repeat([]rune{' '}, timelineColumns)
	var shown [timelineColumns]float64
	for _, s := range c.Streams {
		if s.Media != "audio" || (s.From == leg) != (way == record.Inbound) {
			continue
		}
		for _, slice := range s.Timeline {
			loss := lossOf(slice, way)
			if loss == nil {
				continue
			}
			if worst == nil || *loss > *worst {
				worst = loss
			}
			from, to := scale.columns(s.StartedAt.Sub(c.StartedAt).Milliseconds()+slice.OffsetMS, slice.DurationMS)
			for i := from; i < to; i++ {
				shown[i] = max(shown[i], *loss)
				marks[i] = lossMark(shown[i])
			}
		}
	}
	return string(marks), worst
}

// lossOf returns a percentage, or nil if it is unknown.
func lossOf(slice record.Interval, way record.Direction) *float64 {
	switch {
	case way == record.Outbound:
		return slice.OnwardLossPercent
	case slice.PacketsExpected <= 0:
		return nil
	}
	return new(100 * float64(slice.PacketsLost) / float64(slice.PacketsExpected))
}

// scale is the milliseconds that the timeline spans.
type scale int64

// columns returns those that a stretch of the call covers, which are at least one.
func (s scale) columns(startMS, durationMS int64) (from, to int) {
	column := func(ms int64) int { return int(math.Round(timelineColumns * min(max(float64(ms)/float64(s), 0), 1))) }
	from = min(column(startMS), timelineColumns-1)
	return from, max(column(startMS+durationMS), from+1)
}

func findingRows(findings []record.Finding) grid {
	ms := func(n int64) string { return span(time.Duration(n) * time.Millisecond) }
	var g grid
	for i, f := range findings {
		g.add(fmt.Sprint(i+1), fmt.Sprintf("%s, at %s for %s (%s)", causeAndPath(f.Cause, f.Leg, f.Direction), ms(f.StartMS), ms(f.DurationMS), f.Basis))
		g.add("", f.Summary)
	}
	return g
}
