package report

import (
	"fmt"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/width"
)

const (
	// unknown stands for a null in the record.
	unknown = "unknown"
	// absent fills a cell for which there is no such figure.
	absent = "-"
)

// grid is rows of cells that line up in columns. Every cell passes through Text.
type grid [][]string

func (g *grid) add(cells ...string) {
	for i, cell := range cells {
		cells[i] = Text(cell)
	}
	*g = append(*g, cells)
}

// text pads all but the last cell of each row, so a long last cell widens no column.
// It starts from the given widths of columns, and leaves there those that it used.
func (g *grid) text(indent string, widths map[int]int) string {
	var b strings.Builder
	for _, row := range *g {
		for i, cell := range row[:len(row)-1] {
			widths[i] = max(widths[i], columns(cell))
		}
	}
	for _, row := range *g {
		b.WriteString(indent)
		for i, cell := range row[:len(row)-1] {
			b.WriteString(cell + strings.Repeat(" ", widths[i]-columns(cell)+2))
		}
		b.WriteString(row[len(row)-1] + "\n")
	}
	return b.String()
}

// columns is the room that s takes on a terminal.
func columns(s string) int {
	n := 0
	for _, r := range s {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.Is(unicode.Mn, r):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}

// known formats *v, or says that it is unknown.
func known[T any](format string, v *T) string {
	if v == nil {
		return unknown
	}
	return fmt.Sprintf(format, *v)
}

func score(mos *float64) string { return known("%.2f", mos) }

// span shows tenths of a second only where they matter.
func span(d time.Duration) string {
	if d < time.Minute {
		return fmt.Sprintf("%.1fs", d.Seconds())
	}
	return d.Round(time.Second).String()
}

func list(items []string) string {
	if len(items) == 0 {
		return "none"
	}
	return strings.Join(items, ", ")
}
